// What surrounds every page: the menu, and the banner of an impersonation.
import type { Response } from 'express';
import type { User } from '../data/tables';
import { button, html, type Html } from './html';

export interface Page {
  title: string;
  content: Html;
}

interface Viewer {
  user: User;
  /** The member of staff who is acting as the user. */
  actor: User | undefined;
}

const STYLE: Html = {
  markup: `<style>
  body { max-width: 40rem; margin: 2rem auto; padding: 0 1rem; font: 16px/1.5 system-ui, sans-serif }
  nav, aside { display: flex; flex-wrap: wrap; gap: 1rem; align-items: center; overflow-wrap: anywhere }
  nav form, aside form { margin-left: auto }
  aside { margin-bottom: 1rem; padding: .5rem 1rem; background: #ffe08a }
  form, label { display: grid; gap: .5rem; max-width: 22rem }
  input, button { padding: .4rem .8rem; font: inherit }
  table { width: 100%; margin: 1rem 0; border-collapse: collapse }
  td { padding: .5rem .5rem .5rem 0; border-top: 1px solid #ddd }
  td:nth-child(2) { overflow-wrap: anywhere }
  [role=alert] { color: #b3261e }
</style>`,
};

function header({ user, actor }: Viewer): Html {
  const banner =
    actor &&
    html`<aside role="status">
      ${actor.name}, you are acting as ${user.name}. ${button('Stop', '/support/stop')}
    </aside>`;
  return html`${banner}
    <nav>
      <a href="/">${user.name}</a>
      ${!actor && html`<a href="/password">Change password</a>`}
      ${user.status === 'staff' && html`<a href="/support">Support</a>`}
      ${button('Log out', '/logout')}
    </nav>`;
}

/** Says who is logged in, for whichever page this response shows. */
export function setViewer(res: Response, viewer: Viewer): void {
  res.locals.viewer = viewer;
}

export function show(res: Response, { title, content }: Page): void {
  const viewer = res.locals.viewer as Viewer | undefined;
  const page = html`<!doctype html>
    <html lang="en">
      <meta name="viewport" content="width=device-width" />
      <title>${title}</title>
      ${STYLE} ${viewer && header(viewer)}
      <main>
        <h1>${title}</h1>
        ${content}
      </main>
    </html>`;
  res.send(page.markup);
}
