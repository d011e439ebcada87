// The pages behind the guard.
import type { Membership, Organisation, User } from '../data/tables';
import { emailField, newPasswordField } from './fields';
import { button, html, type Html } from './html';
import type { Page } from './layout';

type Member = Pick<User, 'id' | 'name' | 'email'> & Pick<Membership, 'role'>;

interface Overview {
  current: Organisation;
  others: Organisation[];
  members: Member[];
  me: Pick<Member, 'id' | 'role'>;
}

export function organisationPage({ current, others, members, me }: Overview): Page {
  const path = `/organisations/${current.id}`;
  const isAdmin = me.role === 'admin';

  function row({ id, name, email, role }: Member): Html {
    const newRole = role === 'admin' ? 'member' : 'admin';
    const change = button(`Make ${newRole}`, `${path}/roles`, { user: id, role: newRole });
    return html`<tr>
      <td>${name}</td>
      <td>${email}</td>
      <td>${role}</td>
      <td>${isAdmin && id !== me.id && change}</td>
    </tr>`;
  }

  const invite = html`<form method="post" action="${path}/invitations">
    ${emailField} <button>Invite</button>
  </form>`;
  const content = html`<p>Your role is ${me.role}.</p>
    ${others.map(({ id, name }) => button(`Switch to ${name}`, '/switch', { org: id }))}
    <table>
      ${members.map(row)}
    </table>
    ${isAdmin && invite}`;
  return { title: current.name, content };
}

export function joinPage({ name }: Organisation): Page {
  const content = html`<form method="post"><button>Join ${name}</button></form>`;
  return { title: 'Your invitation', content };
}

export function supportPage(customers: User[]): Page {
  const rows = customers.map(
    ({ id, name, email }) =>
      html`<tr>
        <td>${email}</td>
        <td>${button(`Act as ${name}`, '/support/start', { id })}</td>
      </tr>`,
  );
  return {
    title: 'Support',
    content: html`<table>
      ${rows}
    </table>`,
  };
}

export function passwordPage(): Page {
  const content = html`<form method="post">${newPasswordField} <button>Save</button></form>`;
  return { title: 'Change your password', content };
}
