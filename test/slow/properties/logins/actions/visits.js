// What clients do between logging in and logging out.
const { noteAnswer } = require('../answers');
const { parseRefresh } = require('../client');
const { use } = require('../use');
const { hold } = require('../violation');

/** One request to the guard, and no more. */
function page(model, action) {
  return use(model, action, '/');
}

function refresh(model, action, wishes) {
  return action.client.refresh && use(model, action, '/refresh', wishes);
}

/** A page, or a call of the API with the manual's rule: on a 401, refresh and try again. */
async function visit(model, action) {
  const { client, index, fate } = action;
  if (client.kind === 'browser') return page(model, action);
  if (client.access && (await page(model, { client, index })).status !== 401) return;
  if ((await refresh(model, action))?.status !== 200 || fate !== 'arrives') return;
  const { status, hasFault } = await page(model, { client, index: 1 - index });
  hold(status === 200 || hasFault, 'an honest client stays in', { status });
}

/** Visits both instances, so that a guard with a duration as `checkStore` remembers the login. */
async function visitBoth(model, { client, index }) {
  for (const one of [index, 1 - index]) await visit(model, { client, index: one, fate: 'arrives' });
}

/** Comes back every five minutes for a while. */
async function stayActive(model, action) {
  for (let round = 0; round < 4; round++) {
    model.clock.advance(300);
    await visit(model, { ...action, fate: 'arrives' });
  }
}

/** A refresh in which `onRefresh` changes a claim, and may ask for every audience. */
function changeClaims(model, action) {
  const login = model.logins.get(action.client.sid);
  if (!login || !action.except) return refresh(model, action, { raisesTeam: true });
  login.narrowedTo = undefined;
  const aud = [...login.audiences, 'shop', 'admin', 'api', 'reports'];
  return refresh(model, action, { raisesTeam: true, aud });
}

/** One of the client's outstanding answers reaches it, in any order. */
async function arrive(model, { client, number }) {
  const [pending] = client.pending.splice(number % (client.pending.length || 1), 1);
  if (!pending) return;
  const [faults, { team }] = [model.deployment.faults, model.logins.get(pending.sid)];
  const answer = pending.answer ?? (await pending.finish());
  const hasFault = model.deployment.faults > faults;
  if (pending.finish) noteAnswer(model, client, answer, { team, hasFault });
  const [brought, held] = [client.tokensIn(answer).refresh_token?.value, client.refresh].map(
    parseRefresh,
  );
  const isStale = brought && (brought.sid !== held?.sid || brought.counter < held.counter);
  // No server can call back an answer that has left, or check one while its store is down.
  if (isStale && (pending.answer || hasFault)) client.isHonest = false;
  if (pending.finish && pending.sid !== held?.sid) model.reach('a slow answer outlived its login');
  if (pending.sid === held?.sid) return client.receive(answer);
  // From then on, the client has whichever login's cookies came last, as after a reload of its page.
  if (isStale && !client.isHonest && client.kind !== 'phone') {
    client.forget();
    client.user = model.logins.get(pending.sid).user;
  }
  // A script drops an answer that is for an earlier login; a cookie jar cannot. The model has no
  // jar with the cookies of two logins, so it loses a late answer that has only an access cookie.
  if (brought || pending.finish) client.receive({ ...answer, body: {} });
}

function wait({ clock }, { seconds }) {
  clock.advance(seconds);
}

module.exports = { arrive, changeClaims, page, refresh, stayActive, visit, visitBoth, wait };
