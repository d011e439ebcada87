// Actions that change a live login, or try to.
const { change } = require('../change');
const { audiencesOf, claimsIn } = require('../login');
const { hold } = require('../violation');

/** Claims that a call may not have. Each is made from the claims of the client's token. */
const OUTGROWING = [
  ['aud', (claims) => [...audiencesOf(claims), 'billing']],
  ['auth_time', ({ iat }) => iat + 5000],
  ['exp', ({ exp }) => exp + 5000],
  ['sid', () => 'x'.repeat(32)],
  ['cnf', () => ({ kid: 'another' })],
  ['cnf', () => undefined],
  ['act', () => ({ sub: 'someone' })],
  ['sub', () => 'someone'],
];

/** With `except`, the update also narrows the audience, if there is a choice. */
function update(model, action) {
  const { access, sid } = action.client;
  const audiences = access ? audiencesOf(claimsIn(access)) : [];
  const mayNarrow = !model.isRacing && !model.logins.get(sid)?.acting && audiences.length > 1;
  const asks = action.except && mayNarrow ? { aud: audiences.at(-1) } : undefined;
  return change(model, action, '/update', { asks });
}

function impersonate(model, action, wishes) {
  const other = model.otherThan(model.logins.get(action.client.sid)?.user);
  return change(model, action, '/impersonate', { other, maxLifetime: action.lifetime, ...wishes });
}

function stop(model, action) {
  return change(model, action, '/stop');
}

function switchPerson(model, action) {
  return (model.logins.get(action.client.sid)?.acting ? stop : impersonate)(model, action);
}

/** Claims that fail the schema, or that are too large for a cookie or for any token. */
function unfitClaims({ deployment, settings }, { client, number }) {
  if (settings.hasSchema && number % 2 === 0)
    return { asks: { role: 'none' }, named: /role/, label: 'claims failed the schema' };
  const note = 'x'.repeat(deployment.hasAccessCookie(client.kind) ? 4000 : 70_000);
  return { asks: { note }, named: /cookie|characters/, label: 'claims were too large' };
}

/** With `except`, the mistake is made in `impersonate`. Afterwards the login must be as it was. */
async function tryMistake(model, action, { asks, ...mistake }) {
  const isImpersonation = action.except && !('sub' in asks);
  if (isImpersonation) await impersonate(model, action, { asks, mistake });
  else await change(model, action, '/update', { asks, mistake });
  await model.act('visit', { ...action, index: 1 - action.index, fate: 'arrives' });
}

function tryOutgrowing(model, action) {
  const [name, make] = OUTGROWING[action.step % OUTGROWING.length];
  const { access } = action.client;
  if (!access) return undefined;
  const value = make(claimsIn(access));
  // `impersonate` takes whole claims, in which `undefined` removes nothing.
  return tryMistake(
    model,
    { ...action, except: action.except && value !== undefined },
    {
      ...{ asks: { [name]: value }, named: new RegExp(`"${name}"`) },
      ...{ promise: 'a login never outgrows its beginning', label: 'a fixed claim was refused' },
    },
  );
}

function tryUnfit(model, action) {
  const promise = 'unfit claims change nothing';
  return tryMistake(model, action, { ...unfitClaims(model, action), promise });
}

/** A refresh in which `onRefresh` gives unfit claims. The next refresh must work. */
async function spoilRefresh(model, action) {
  const { asks: spoils, label } = unfitClaims(model, action);
  const known = await model.act('refresh', action, { spoils });
  if (!known?.plan.refreshes.length) return;
  const [status, error] = 'role' in spoils ? [401, 'refresh_invalid'] : [500, 'ConfigError'];
  const isRefused = known.status === status && known.answer.body.error === error;
  hold(isRefused || known.hasFault, 'unfit claims change nothing', known.facts);
  // A refresh that fails on the server does not use up the grace of its token.
  if (status === 500) known.login.hadFault = true;
  model.reach(label);
  await model.act('refresh', action);
}

module.exports = { impersonate, spoilRefresh, stop, switchPerson, tryOutgrowing, tryUnfit, update };
