// The fields that several forms share.
import { MIN_PASSWORD_LENGTH } from '../forms';
import { html } from './html';

export const emailField = html`<label>Email <input name="email" type="email" required /></label>`;

export const passwordField = html`<label>
  Password <input name="password" type="password" autocomplete="current-password" required />
</label>`;

export const newPasswordField = html`<label>
  New password
  <input
    name="password"
    type="password"
    autocomplete="new-password"
    minlength="${MIN_PASSWORD_LENGTH}"
    required
  />
</label>`;
