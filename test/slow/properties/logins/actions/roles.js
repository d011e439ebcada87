// Actions in which the app changes its user table.
const { change } = require('../change');
const { hold } = require('../violation');

/** The client's real user or, with `except`, the person as whom the client is acting. */
function personOf({ logins }, { client, user, except }) {
  const login = logins.get(client.sid);
  return (except && login?.acting?.sub) || login?.user || user;
}

/** Changes a role, and does not tell jwtgate. */
function changeRoleQuietly(model, action) {
  const [{ deployment }, user] = [model, personOf(model, action)];
  deployment.roles.set(user, deployment.roleOf(user) + 1);
  return user;
}

async function changeRole(model, action) {
  const [{ deployment, outdated }, { index }] = [model, action];
  const user = changeRoleQuietly(model, action);
  const [role, faults] = [deployment.roleOf(user), deployment.faults];
  const logins = [...model.logins.values()].filter((one) =>
    [one.user, one.acting?.sub].includes(user),
  );
  const tokens = logins.flatMap((login) => [...login.tokens.keys()]);
  const error = await model
    .sessionsAt(index)
    .refreshAll(user)
    .catch((thrown) => thrown);
  // An impersonation that has stopped may cost its login one renewal more.
  for (const login of model.logins.values())
    if (login.user === user || login.switchedAt > 0) login.current.clear();
  const isOutage = error?.status === 503 && deployment.faults > faults;
  hold(!error || isOutage, 'an outage is a 503, and only that', { error: error?.message });
  if (error) return;
  const forbids = (claims) => claims.sub === user && claims.role < role;
  outdated.add({ promise: 'an old role never comes back', index, tokens, forbids });
}

function changeOtherRole(model, action) {
  return changeRole(model, { ...action, except: true });
}

/** `onRefresh` says no to one of the login's people: at a refresh, or at `stopImpersonating`. */
async function ban(model, action) {
  const bans = personOf(model, action);
  const isStop = action.number % 2 === 1 && model.logins.get(action.client.sid)?.acting;
  const known = await (isStop
    ? change(model, action, '/stop', { bans })
    : model.act('refresh', action, { bans }));
  if (!known?.plan.refreshes.some(({ got }) => got.sub === bans)) return;
  hold(known.status !== 200, 'onRefresh has its say', known.facts);
  known.login.end(!known.hasFault);
  model.reach('onRefresh ended a login');
}

module.exports = { ban, changeOtherRole, changeRole, changeRoleQuietly };
