// One app with a given number of logins in its store. It runs a round of the work that its parent names.
const { on, once } = require('node:events');
const { openBuild } = require('./builds');
const { withCleanUp } = require('./clean-up');
const { newLoginId, ownerOfLogin, ownerOfSubject } = require('./internals');
const { audience, claimsOf, issuer, makeKeys } = require('./fixtures');
const { rateOf } = require('./measure');
const { errorHandler } = require('./request');
const { FILLERS } = require('./store-fillers');

const BATCH = 1000;
const IN_FLIGHT = 32;
const ACCESS_TOKENS = 100_000;
// A prime, so that the calls visit every login in turn, each far from the one before.
const STRIDE = 611_953;

const options = { key: makeKeys('HS256').privateKey, algorithm: 'HS256', issuer, audience };

/** Copies one real login for each user. A refresh token's MAC leaves out the id, so all copies work. */
async function fill(sessions, { store, insert, settle }, size) {
  const { refresh_token } = await sessions.start(claimsOf('model'), {}, { setHeader() {} });
  const [model] = await store.list(ownerOfSubject(claimsOf('model').sub));
  await store.removeAll(model.owner);
  const ids = Array.from({ length: size }, (_, user) => newLoginId(claimsOf(user).sub));
  const copy = (id, user) => ({
    owner: ownerOfLogin(id),
    id,
    revision: 0,
    expiresAt: model.expiresAt + user,
    data: model.data.replace(model.id, id).replaceAll('user-model', `user-${user}`),
  });
  for (let from = 0; from < size; from += BATCH) {
    await insert(ids.slice(from, from + BATCH).map((id, index) => copy(id, from + index)));
  }
  await settle?.();
  return { ids, firstTokenOf: (user) => refresh_token.replace(model.id, ids[user]) };
}

async function prepare({ createSessions, createSigner }, filler, size) {
  // Keep the grace short: the small store's logins are refreshed so often that their records would grow.
  const sessions = createSessions({
    ...options,
    store: filler.store,
    reuseGrace: '1ms',
    errorHandler,
  });
  const { ids, firstTokenOf } = await fill(sessions, filler, size);
  const userAt = (turn) => (turn * STRIDE) % size;

  const sign = createSigner({ ...options, expiresIn: '1h' });
  const bearers = [];
  for (let turn = 0; turn < ACCESS_TOKENS; turn++) {
    bearers.push(`Bearer ${await sign({ ...claimsOf(userAt(turn)), sid: ids[userAt(turn)] })}`);
  }
  // Turn the token cache off: it would help only the small store, and so distort the comparison.
  const guard = sessions.middleware({ cache: false });
  const latestTokens = new Map();
  let turn = 0;

  return {
    'guarded request'(_, done) {
      const headers = { authorization: bearers[turn++ % ACCESS_TOKENS] };
      guard({ method: 'GET', url: '/', headers }, {}, done);
    },
    refresh(_, done) {
      const user = userAt(turn++);
      const body = { refresh_token: latestTokens.get(user) ?? firstTokenOf(user) };
      const end = (json) => (latestTokens.set(user, JSON.parse(json).refresh_token), done());
      const req = { method: 'POST', headers: {}, body, readableEnded: true };
      sessions.refresh(req, { setHeader() {}, end }, done);
    },
  };
}

async function serve(own, { store, size, version, driver }) {
  const build = openBuild(version);
  const filler = await FILLERS[store]({ own, build, driver });
  const works = await prepare(build(), filler, size);
  await filler.warm?.();
  process.send('ready');
  for await (const [name] of on(process, 'message')) {
    process.send(await rateOf(works[name], IN_FLIGHT));
  }
}

const settings = JSON.parse(process.argv[2]);
withCleanUp((own) => Promise.race([serve(own, settings), once(process, 'disconnect')])).then(
  // The drivers would go on looking for their server.
  () => process.exit(),
);
