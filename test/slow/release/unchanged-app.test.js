// An app that changes no login pays nothing for the calls that do. With the same clock and the same
// random values, it gets the same answers, records and writes as from the release, with fewer reads.
const crypto = require('node:crypto');
const { memoryStore } = require('jwtgate');
const { jarOf, setCookies } = require('../../support/cookies');
const { describeWithRelease } = require('../support/release');
const { testClock } = require('../../support/tokens');
const { bySecret, serveBuild, today } = require('./deploy');

/** Makes the random values start again from the same beginning. */
function rewindRandomValues() {
  const counts = {};
  const next = (size) => {
    const seed = `${size} ${(counts[size] = (counts[size] ?? 0) + 1)}`;
    return crypto.createHash('shake256', { outputLength: size }).update(seed).digest();
  };
  jest.spyOn(crypto, 'randomBytes').mockImplementation(next);
  jest.spyOn(crypto, 'randomUUID').mockImplementation(() => `at ${Date.now()}`);
}

/** Numbers the ids of records as they appear, since builds may draw two ids in another order. */
function withNumberedIds(log) {
  const ids = [];
  const numbered = (id) => `${id.slice(0, 16)} #${ids.indexOf(id) + 1 || ids.push(id)}`;
  const isId = (value) => typeof value === 'string' && /^[\w-]{32}$/.test(value);
  return JSON.parse(JSON.stringify(log), (key, value) => (isId(value) ? numbered(value) : value));
}

/** A memory store that writes each call in `log`. */
function loggedStore(log) {
  const toPlain = (value) => (value?.data ? { ...value, data: JSON.parse(value.data) } : value);
  const logged = ([name, method]) => [
    name,
    (...parameters) => (log.push([name, ...parameters.map(toPlain)]), method(...parameters)),
  ];
  return Object.fromEntries(Object.entries(memoryStore()).map(logged));
}

/** Takes a client through a whole login. Gives each answer and store call, in their order. */
async function transcriptOf(build, optionsFor) {
  const [clock, log] = [testClock(), []];
  rewindRandomValues();
  jest.spyOn(Date, 'now').mockImplementation(clock.now);
  const options = optionsFor(() => app.sessions);
  const app = await serveBuild(build, { ...bySecret, store: loggedStore(log), ...options });

  let [tokens, jar] = [{}, []];
  async function send(pending) {
    const answer = await pending.set('Cookie', jar.join('; '));
    log.push([answer.status, answer.ok ? answer.body : answer.body.error, setCookies(answer)]);
    tokens = { ...tokens, ...answer.body };
    if (jarOf(answer).length > 0) jar = jarOf(answer);
  }
  const visit = () => send(app.use(tokens));

  await send(app.logIn('ada'));
  await visit();
  for (const seconds of [60, 3600]) {
    clock.advance(seconds);
    await visit();
    await send(app.refresh(tokens));
  }
  await send(app.logIn('ada'));
  log.push(await app.sessions.list('ada'));
  await send(app.post('/logout', { refresh_token: tokens.refresh_token }));
  await send(app.logIn('ada'));
  await app.sessions.revokeAll('ada');
  await visit();
  await send(app.refresh(tokens));
  return withNumberedIds(log);
}

/** 0.2.0 removes a login once for each of its two cookies, and later builds remove it once. */
const withoutSecondRemovals = (log) =>
  log.filter((entry, place) => entry[0] !== 'remove' || `${entry}` !== `${log[place - 1]}`);

/** 0.2.0 reads before each `replace`, and later builds write on what they have already read. */
function withoutReadsBeforeWrites(log) {
  const nextOther = (place) => log.slice(place).find((entry) => entry[0] !== 'get');
  return log.filter((entry, place) => entry[0] !== 'get' || nextOther(place)[0] !== 'replace');
}

const onRefresh = ({ sub, roles }) => ({ sub, roles: [...roles, 'reloaded'] });
const revokingAuth = (sessions) => async (email) => (await sessions().revokeAll(email), { email });

const APPS = {
  'tokens in the body': () => ({}),
  cookies: () => ({ cookies: true }),
  'only a refresh cookie': () => ({ cookies: { only: 'refresh' } }),
  'an issuer and a maxLifetime': () => ({ issuer: 'https://id.test', maxLifetime: '2h' }),
  "graceFrom: 'used'": () => ({ graceFrom: 'used' }),
  onRefresh: () => ({ onRefresh }),
  'onRefresh and cookies': () => ({ onRefresh, cookies: true }),
  'onEvent, remember and details': () => ({
    ...{ onEvent() {}, remember: () => false, details: () => ({ device: 'phone' }) },
    cookies: true,
  }),
  'revokeAll inside auth': (sessions) => ({ auth: revokingAuth(sessions) }),
  'revokeAll inside auth, and onRefresh': (sessions) => ({
    auth: revokingAuth(sessions),
    onRefresh,
  }),
};

describeWithRelease('an app that changes no login', (release) => {
  // The records and store calls of 0.1.0 are fewer: it did not yet count revocations.
  if (!release.isAtLeast('0.2.0')) return;
  test.each(Object.entries(APPS))(
    'with %s, only the number of reads differs',
    async (_, optionsFor) => {
      const before = withoutSecondRemovals(await transcriptOf(release, optionsFor));
      const after = await transcriptOf(today, optionsFor);
      expect(withoutReadsBeforeWrites(after)).toEqual(withoutReadsBeforeWrites(before));
      expect(after.length).toBeLessThan(before.length);
    },
  );
});
