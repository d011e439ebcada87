// A request whose route calls `update`, `impersonate` or `stopImpersonating`, and what must be true
// of the call. Everything up to the route is judged as for any other request.
const { IDLE } = require('./app');
const { claimsIn } = require('./login');
const { use } = require('./use');
const { hold } = require('./violation');

const NO_CHANGE = 'a call that is refused changes nothing';

const isOf = (login, claims) => claims.sid === login.id;

/** For each route: notes that its call was stored, and says which claims are then out of date. */
const EFFECTS = {
  '/update'(login, { org, passed: { sub }, asks }) {
    if (asks?.aud) login.narrowedTo = asks.aud;
    const forbids = (claims) => isOf(login, claims) && claims.sub === sub && claims.org < org;
    return { promise: 'an update is never undone', forbids };
  },
  '/impersonate'(login, { org, other, maxLifetime = 3600 }) {
    const acting = { sub: other, org, endsAt: login.clock.seconds() + maxLifetime };
    if (org > login.switchedAt) Object.assign(login, { acting, switchedAt: org });
    const isGoingOn = () => login.acting === acting && !login.isStopping;
    const forbids = (claims) => isOf(login, claims) && !claims.act && isGoingOn();
    return { promise: 'an impersonation keeps its mark', forbids };
  },
  '/stop'(login, { org }) {
    if (org > login.switchedAt) Object.assign(login, { acting: undefined, switchedAt: org });
    const forbids = (claims) => isOf(login, claims) && claims.act && claims.org < org;
    return { promise: 'a stopped impersonation stays stopped', forbids };
  },
};

/** The error that the call is owed, if any. */
function errorOwed({ path, passed, mistake, bans }) {
  if (passed.act ? path === '/impersonate' : path === '/stop') return 'forbidden';
  if (bans === passed.act?.sub && path === '/stop') return 'refresh_invalid';
  return mistake && 'ConfigError';
}

/** The times that `list` shows for a login, in seconds. */
async function listedTimes(model, { id, user }) {
  const listed = await model.deployment.withoutFaults(() => model.sessionsAt(0).list(user));
  const entry = listed.find((one) => one.id === id);
  return { refreshedAt: entry?.refreshedAt / 1000, expiresAt: entry?.expiresAt / 1000 };
}

async function checkStored(model, { login, isRenewed }, before) {
  const { refreshedAt, expiresAt } = await listedTimes(model, login);
  const end = Math.min(refreshedAt + IDLE, login.deadline);
  const isKept = expiresAt === end && (isRenewed || refreshedAt === before.refreshedAt);
  hold(isKept, 'a change keeps the times of its login', { refreshedAt, expiresAt, end });
  const { version } = await model.deployment.peek(login.id);
  const needed = login.acting || login.hasOwnLifetime ? 2 : 1;
  hold(version === needed, 'a record has version 2 only while it must', { version });
}

function checkNewToken(model, known, claims) {
  const { plan, login, isRenewed } = known;
  const { path, passed, org } = plan;
  const sub = { '/update': passed.sub, '/impersonate': plan.other, '/stop': login.user }[path];
  // An answer that also renews has the newest claims, which in a race may be a later call's.
  const isOvertaken = model.isRacing && isRenewed;
  const isDone = claims.sub === sub && (path === '/stop' || claims.org === org);
  hold(isDone || isOvertaken, 'a call does what it says', claims);
  hold(claims.exp <= passed.exp, 'a login is never lengthened', { claims, passed });
  hold(claims.iat === passed.iat || isOvertaken, 'a login is never lengthened', { claims, passed });
  const isDemoted = path === '/stop' && claims.role < (known.roles.get(login.user) ?? 0);
  hold(!isDemoted, 'stopping does not bring a lost role back', claims);
}

async function checkAcknowledged(model, known, before) {
  const { plan, login, brought, isRenewed, facts } = known;
  const { path, passed } = plan;
  hold(!errorOwed(plan), plan.mistake?.promise ?? NO_CHANGE, { ...facts, owed: errorOwed(plan) });
  hold(known.state !== 'ended', 'an ended login never gets in', facts);
  const shown = { token: isRenewed ? undefined : known.token, claims: passed };
  const isStale = model.outdated.against(shown, known.began).length > 0;
  const isSecond = login.changedFrom.has(passed.sid_version);
  hold(!isStale && !isSecond, 'an outdated token changes nothing', passed);
  login.changedFrom.add(passed.sid_version);

  // A cookie is left out if a racing request has ended the login, or given it other claims.
  const mayBeLeftOut = model.isRacing && plan.kind === 'browser';
  hold(brought.access_token || mayBeLeftOut, 'a token goes back the way it came', facts);
  hold(isRenewed || !brought.refresh_token, 'a change gives no refresh token', facts);
  if (brought.access_token) checkNewToken(model, known, claimsIn(brought.access_token.value));

  model.outdated.add({ ...EFFECTS[path](login, plan), index: plan.index, tokens: before.tokens });
  login.current.clear();
  if (!model.isRacing && login.isLive) await checkStored(model, known, before);
  model.reach(`${path} succeeded`);
}

/** The store failed, and the call may have been stored all the same. Only the record can tell. */
async function followFault({ deployment }, { plan, login }) {
  login.current.clear();
  if (plan.bans) login.end(false);
  const record = await deployment.peek(login.id);
  if (record && Boolean(record.acting) !== Boolean(login.acting)) EFFECTS[plan.path](login, plan);
}

function checkRefused(model, known) {
  const { plan, login, answer, facts } = known;
  const { error, message } = answer.body;
  login.orgs.delete(plan.org);
  const isExcused = {
    token_expired: model.isRacing || !(known.isCurrent || known.isRenewed),
    token_revoked: !login.isLive,
    refresh_invalid: !login.isLive,
  }[error];
  // `onRefresh` runs at a stop, and when a call renews a cookie that its guard took for current.
  const isBanned = plan.refreshes.some(({ got }) => got.sub === plan.bans);
  if (error === 'refresh_invalid' && isBanned) return login.end(true);
  if (isExcused) return model.reach(`a call got ${error}`);
  const isOwed = error === errorOwed(plan) || (error === 'ConfigError' && plan.mistake);
  hold(isOwed, 'a call does what it says', facts);
  if (error !== 'ConfigError') return model.reach('a call was forbidden');
  hold(plan.mistake.named.test(message), 'a mistake is an error that names the claim', facts);
  model.reach(plan.mistake.label);
}

/** `wishes` may have claims that the route `asks` for, and the `mistake` that is in them. */
async function change(model, action, path, wishes) {
  const login = model.logins.get(action.client.sid);
  if (!login) return undefined;
  const times = model.isRacing ? {} : await listedTimes(model, login);
  const before = { ...times, tokens: [...login.tokens.keys()] };
  if (path === '/stop') login.isStopping = true;
  const known = await use(model, action, path, wishes, (outcome) => {
    const { org, other, passed } = outcome.plan;
    if (path !== '/stop') login.orgs.set(org, other ?? passed.sub);
    if (outcome.status === 200) return checkAcknowledged(model, outcome, before);
    const isOutage = outcome.status === 503 && outcome.hasFault;
    return isOutage ? followFault(model, outcome) : checkRefused(model, outcome);
  });
  if (path === '/stop') login.isStopping = false;
  return known;
}

module.exports = { change };
