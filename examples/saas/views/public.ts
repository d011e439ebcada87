// The pages that need no login. A form with no action posts to its own URL, query included.
import { emailField, newPasswordField, passwordField } from './fields';
import { html, type Html } from './html';
import type { Page } from './layout';

const LOGIN_PROBLEMS = new Map<unknown, string>([
  ['credentials_invalid', 'The address or the password is wrong.'],
  ['email_unverified', 'Confirm your address first. For a new link, sign up again.'],
]);

const alert = (problem?: string): Html => (problem ? html`<p role="alert">${problem}</p>` : html``);

/** `code` is the error code or the subcode of a login that has just failed. */
export function loginPage(code: unknown): Page {
  const problem = code ? (LOGIN_PROBLEMS.get(code) ?? 'That did not work. Try again.') : undefined;
  const content = html`${alert(problem)}
    <form method="post">${emailField} ${passwordField} <button>Log in</button></form>
    <p>No account yet? <a href="/sign-up">Sign up</a></p>`;
  return { title: 'Log in', content };
}

export function signUpPage(): Page {
  const content = html`<form method="post">
    <label>Name <input name="name" maxlength="80" required /></label>
    ${emailField} ${newPasswordField} <button>Sign up</button>
  </form>`;
  return { title: 'Sign up', content };
}

export function confirmPage(problem?: string): Page {
  const content = html`${alert(problem)}
    <form method="post">${passwordField} <button>Confirm</button></form>`;
  return { title: 'Confirm your address', content };
}

export function messagePage(title: string, message: string): Page {
  return {
    title,
    content: html`<p>${message}</p>
      <p><a href="/">Home</a></p>`,
  };
}
