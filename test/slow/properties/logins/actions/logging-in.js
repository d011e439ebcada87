// Actions that begin and end logins.
const { checkMarks } = require('../answers');
const { claimsIn, Login } = require('../login');
const { hold } = require('../violation');

/** With a `lifetime`, the app's own route calls `identify` and then `start`. */
async function login(model, { client, index, user, remember, aud, lifetime }, meanwhile) {
  const { deployment, settings } = model;
  const before = client.kind === 'phone' ? undefined : model.logins.get(client.sid);
  const faults = deployment.faults;
  const plan = {
    ...{ app: client.app, kind: client.kind, index, path: lifetime ? '/start' : '/login' },
    ...{ remember: Boolean(remember), maxLifetime: lifetime },
    aud: settings.toldApartBy === 'key and audiences' ? aud : undefined,
  };
  let answer = await deployment.send(plan, {
    headers: client.credentials().headers,
    body: { email: user, password: 'right' },
    isHeld: Boolean(meanwhile),
  });
  if (answer.finish) {
    const isRevoked = await meanwhile();
    answer = await answer.finish();
    hold(!isRevoked || answer.status !== 200, 'an ended login never gets in', { overtaken: true });
    if (answer.status !== 200) return model.reach('a login was overtaken');
  }
  if (answer.status !== 200) {
    hold(deployment.faults > faults, 'an honest client stays in', { login: answer });
    return before?.end(false);
  }
  before?.end(true);
  client.receive(answer);
  Object.assign(client, { user, isHonest: true });
  const begun = new Login(client, { remember, lifetime }, settings);
  model.logins.set(begun.id, begun);
  checkMarks(model, begun, claimsIn(client.access));
  if (!model.isRacing) begun.current.add(client.access);
  if (plan.refreshes.length > 0) model.reach('a first token came through onRefresh');
}

function start(model, action) {
  return login(model, { lifetime: 600, ...action });
}

function overtakenLogin(model, action) {
  const other = { ...action, index: 1 - action.index, except: false };
  return login(model, action, () => revokeAll(model, other));
}

/** Most people who find themselves logged out log in again. */
async function logInIfOut(model, action) {
  if (!model.logins.get(action.client.sid)?.isLive) await login(model, action);
}

async function logout(model, { client, index }) {
  const [{ app, kind }, ending] = [client, model.logins.get(client.sid)];
  const plan = { app, kind, index, path: '/logout' };
  const { status } = await model.deployment.send(plan, client.credentials());
  ending?.end(status !== 503);
  if (status === 503) return;
  if (ending) model.thieves.push(client.copy());
  client.forget();
}

/** Ends the user's own logins, and none that only acts as the user. */
async function revokeAll(model, { client, index, user, except }) {
  const kept = except && !model.settings.isRelease ? client.sid : undefined;
  const isDone = await model
    .sessionsAt(index)
    .revokeAll(user, { except: kept })
    .then(
      () => true,
      () => false,
    );
  for (const one of model.logins.values())
    if (one.user === user && one.id !== kept) one.end(isDone);
  return isDone;
}

/** A reset link that is issued now, or an earlier one that both instances redeem at once. */
async function useLink(model, { user, number, index }) {
  const { clock, deployment, links } = model;
  if (model.settings.isRelease) return;
  const at = (store) =>
    deployment.jwtgate.createOneTimeTokens({ purpose: 'reset', store, now: clock.now });
  const link = links.at(number % 2 ? -1 : 0);
  const faults = deployment.faults;
  if (!link || number === 0) {
    const token = await at(deployment.stores[index])
      .issue({ sub: user })
      .catch(() => undefined);
    return token && links.push({ token, user, until: clock.seconds() + 900 });
  }
  const outcomes = await Promise.allSettled(
    deployment.stores.map((store) => at(store).redeem(link.token)),
  );
  const winners = outcomes.filter(({ value }) => value?.sub === link.user).length;
  const expected = link.isUsed || clock.seconds() >= link.until ? 0 : 1;
  link.isUnsure ||= deployment.faults > faults;
  hold(link.isUnsure ? winners <= expected : winners === expected, 'a link works once', {
    winners,
  });
  if (winners > 0) link.isUsed = model.reach('a link was redeemed');
}

module.exports = { login, logInIfOut, logout, overtakenLogin, revokeAll, start, useLink };
