// One request with a client's tokens, to a guard or the refresh route, and what must be true of it.
const { checkMarks, noteAnswer } = require('./answers');
const { GRACE, IDLE, TRUST } = require('./app');
const { parseRefresh } = require('./client');
const { audiencesOf, claimsIn } = require('./login');
const { hold } = require('./violation');

/** What the model knows as the request begins. A racing request may change all of it. */
function knownBefore({ clock, deployment, logins }, client) {
  const [now, login, token] = [clock.seconds(), logins.get(client.sid), client.access];
  const [access, counter] = [token && claimsIn(token), parseRefresh(client.refresh)?.counter];
  const { state, team, acting, narrowedTo, deadline } = login ?? {};
  return {
    ...{ now, login, token, access, counter, state, team, acting, narrowedTo, deadline },
    ...{ began: deployment.tick(), roles: new Map(deployment.roles) },
    ...{ faults: deployment.faults, reuses: deployment.reuses.length },
    isLate: now - login?.graceFrom.get(counter) >= GRACE,
    isCurrent: now < access?.exp && login?.current.has(token),
  };
}

function checkLetIn(model, use) {
  const { client, plan, login, now, counter, isRenewed, facts } = use;
  hold(login, 'nobody is taken for another user', facts);
  const isOver = use.state === 'ended' || now - login.triedAt >= IDLE || now >= use.deadline;
  const isRemembered = !isRenewed && model.isTrusting(login.endedAt + TRUST);
  hold(isRemembered || login.user === client.user, 'nobody is taken for another user', facts);
  hold(isRemembered || !isOver, 'an ended login never gets in', facts);
  hold(!isRenewed || !use.isLate || login.hadFault, 'a copied token is caught', facts);
  if (plan.passed) {
    checkMarks(model, login, plan.passed);
    const token = isRenewed ? undefined : use.token;
    model.outdated.checkPassed({ token, claims: plan.passed }, plan.index, use.began);
    hold(!isRenewed || !use.isCurrent || model.isRacing, 'a current token passes', facts);
    if (isRenewed && now < use.access?.exp) model.reach('an outdated cookie was renewed');
  }
  if (isRenewed && counter < login.newest) model.reach('a replaced token worked');
  login.startGraceBefore(isRenewed ? counter : use.access.sid_counter);
  login.activeAt = now;
}

function checkRefused(model, use) {
  const { client, plan, login, status, hasFault, facts } = use;
  // The app's own `onRefresh` has refused, and the action that asked for that judges the answer.
  if ((plan.bans || plan.spoils) && plan.refreshes.length > 0) return;
  const isOutage = status === 503 && hasFault;
  hold(status === 401 || isOutage, 'an outage is a 503, and only that', facts);
  const isOwed = !isOutage && client.isHonest && login.isLive;
  const mayRenew = plan.path === '/refresh' || client.kind === 'browser';
  hold(!isOwed || !mayRenew, 'an honest client stays in', facts);
  hold(!isOwed || !use.isCurrent || model.isRacing, 'a current token passes', facts);
  if (login.state === 'ended') model.reach('an ended login was refused');
  if (use.now >= login.deadline) model.reach('a login reached its own end');
}

/** A refresh must begin with the claims that were stored last, and give what `onRefresh` gave. */
function checkRefreshed(model, use, claims) {
  const { plan, login, acting, roles, hasFault } = use;
  for (const { got, given } of plan.refreshes) {
    hold(got.act || got.team >= use.team, 'no earlier claim comes back', { got });
    if (given.team !== got.team) model.reach('a claim changed');
  }
  if (!claims || hasFault) return;
  const [outdatedBy] = model.outdated.against({ claims }, use.began);
  hold(!outdatedBy, outdatedBy?.promise, { refreshed: claims });
  hold(claims.role >= (roles.get(claims.sub) ?? 0), 'an old role never comes back', claims);
  const real = plan.refreshes.findLast(({ got }) => !got.act);
  hold(real && (claims.act || claims.team >= real.given.team), 'onRefresh has its say', claims);
  if (!claims.act) login.team = Math.max(login.team, claims.team);
  if (model.isRacing) return;
  const asked = plan.refreshes.slice(0, 2).map(({ got }) => got.sub);
  hold(claims.sub === (acting?.sub ?? login.user), 'a login keeps its marks', claims);
  hold(!acting || `${asked}` === `${[login.user, acting.sub]}`, 'onRefresh has its say', asked);
  if (acting) model.reach('an impersonation was refreshed');
}

function checkAlarms(model, use) {
  const { client, login, facts } = use;
  const alarm = model.deployment.reuses[use.reuses];
  if (!alarm) return;
  hold(!client.isHonest, 'an honest client stays in', { ...facts, falseAlarm: true });
  hold(alarm.sub === login.user, 'nobody is taken for another user', alarm);
  login.end(true);
  model.reach('a copied token was caught');
}

/** Takes the answer to the client, or not, as its fate has it. */
function carry(model, { client, answer, login, team, hasFault }, fate) {
  if (answer.finish) return client.pending.push({ ...answer, sid: login.id });
  noteAnswer(model, client, answer, { team, hasFault });
  const { access_token, refresh_token } = client.tokensIn(answer);
  const isLost = ['delayed', 'dropped'].includes(fate) && (access_token || refresh_token);
  if (!isLost) return client.receive(answer);
  if (refresh_token) client.missed = parseRefresh(refresh_token.value).counter;
  if (fate === 'delayed') client.pending.push({ answer, sid: login.id });
}

/**
 * Sends the request and checks the outcome. `judge` is called before the answer's tokens are
 * checked, for a route that changes the login. Resolves to all that is known of the request.
 */
async function use(model, { client, index, fate = 'arrives' }, path, wishes = {}, judge) {
  const before = knownBefore(model, client);
  const { login, counter } = before;
  // The manual's rule for `graceFrom: 'sent'`: a lost answer is retried within the grace.
  if (before.isLate && client.missed > counter && model.settings.graceFrom !== 'used')
    client.isHonest = false;

  const plan = { ...wishes, app: client.app, kind: client.kind, index, path };
  const isHeld = fate === 'slow' && path === '/';
  const answer = await model.deployment.send(plan, { ...client.credentials(), isHeld });
  const status = answer.finish ? 200 : answer.status;
  const brought = answer.finish ? {} : client.tokensIn(answer);
  const token = brought.access_token?.value;
  const hasFault = model.deployment.faults > before.faults;
  const isLetIn = path === '/refresh' ? status === 200 : Boolean(plan.passed);
  // `stopImpersonating` calls `onRefresh` too, but only after the guard.
  const isRenewed = (plan.renewals ?? plan.refreshes.length) > 0;
  const facts = { path, status, counter, kind: client.kind, ...answer.body };
  const known = { ...before, client, plan, answer, status, brought, hasFault, isRenewed, facts };

  if (isLetIn) checkLetIn(model, known);
  else if (login) checkRefused(model, known);
  if (!login) return known;
  checkAlarms(model, known);
  if (isRenewed) checkRefreshed(model, known, plan.passed ?? (isLetIn && claimsIn(token)));
  if (isLetIn || hasFault) login.triedAt = before.now;
  if (hasFault) login.hadFault = model.reach('the store failed');
  if (hasFault && !client.isHonest) login.end(false);
  if (isLetIn) await judge?.(known);

  // A racing `onRefresh` may ask again for the audiences that the login began with.
  if (token && before.narrowedTo && login.narrowedTo) {
    const audiences = audiencesOf(claimsIn(token));
    hold(`${audiences}` === before.narrowedTo, 'a login never gains an audience', { audiences });
  }
  if (token && status === 200 && !hasFault && !model.isRacing) login.current.add(token);
  carry(model, known, fate === 'slow' && !isHeld ? 'delayed' : fate);
  return known;
}

module.exports = { use };
