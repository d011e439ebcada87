// What `onRefresh` changes must be there at the next refresh, whichever request changed it.
const { decodeUnverified } = require('jwtgate');
const { jarOf, visit } = require('../support/cookies');
const { deferred, listen } = require('../support/http');
const { breakableStore, claimsOf, serveSessions } = require('../support/sessions');

const switchOrg = (claims, req) => ({ ...claims, org: req.headers.org ?? claims.org });
const claims = () => ({ sub: 'ada', org: 'first' });
const orgOf = (tokens) => claimsOf(tokens).org;

test.each([
  ['sent', 0],
  ['sent', 5],
  ['used', 0],
])(
  "with graceFrom: '%s', a change in a repeated refresh after %i s is kept",
  async (graceFrom, seconds) => {
    const api = await serveSessions({ graceFrom, claims, onRefresh: switchOrg });
    const first = await api.tokens();
    await api.refreshed(first);
    api.clock.advance(seconds);
    const { body } = await api.refresh(first).set('org', 'second');
    expect([orgOf(body), orgOf(await api.refreshed(body))]).toEqual(['second', 'second']);
  },
);

test('a refresh that was overtaken runs onRefresh again, and brings no old claim back', async () => {
  const [arrived, release] = [deferred(), deferred()];
  const onRefresh = async (given, req) => {
    if (req.headers.org) return switchOrg(given, req);
    arrived.resolve();
    await release.promise;
    return { ...given, role: 'reader' };
  };
  const api = await serveSessions({ claims, onRefresh });
  const first = await api.tokens();
  const slow = api.refreshed(first);
  await arrived.promise;
  await api.refresh(first).set('org', 'second').expect(200);
  release.resolve();
  expect(claimsOf(await slow)).toMatchObject({ org: 'second', role: 'reader' });
  expect(orgOf(await api.refreshed(await slow))).toBe('second');
});

test('of many racing refreshes that all change a claim, each answer has a value that was stored', async () => {
  const [store, stored] = [breakableStore(), []];
  const { replace } = store;
  store.replace = async (record) => {
    const isWritten = await replace(record);
    if (isWritten) stored.push(JSON.parse(JSON.parse(record.data).claims).org);
    return isWritten;
  };
  // Every run waits for the others of its round, so that all but one lose.
  let [runs, round] = [0, deferred()];
  const onRefresh = async (given) => {
    const [org, { promise }] = [++runs, round];
    if ([8, 15, 21].includes(runs)) [round.resolve(), (round = deferred())];
    await promise;
    return { ...given, org };
  };
  const onEvent = jest.fn();
  const api = await serveSessions({ store, claims, onRefresh, onEvent });
  const first = await api.tokens();
  const answers = await Promise.all(Array.from({ length: 8 }, () => api.refreshed(first)));
  expect([runs, answers.map(orgOf).filter((org) => !stored.includes(org))]).toEqual([21, []]);
  expect(onEvent.mock.calls.map(([{ type }]) => type)).toEqual(['login', 'refresh']);
});

test('a slow page does not put the earlier claims back into the cookie', async () => {
  const [arrived, release] = [deferred(), deferred()];
  const hold = (req, res) => (arrived.resolve(req.user), release.promise.then(() => res.end()));
  const api = await serveSessions({ cookies: true, claims, onRefresh: switchOrg }, {}, hold);
  const jar = jarOf(await api.logIn()).slice(1);
  const slow = visit(api, jar).then(jarOf);
  const { exp, jti } = await arrived.promise;
  api.clock.advance(10);
  await api.post('/refresh').set({ Cookie: jar, org: 'second' }).expect(200);
  release.resolve();
  const [access] = await slow;
  expect(decodeUnverified(access.split('=')[1]).claims).toMatchObject({ org: 'second', exp, jti });
});

describe('after a racing request has stored claims for a minute, a slow page', () => {
  async function answerAfter(seconds) {
    const [arrived, release] = [deferred(), deferred()];
    const hold = (req, res) => (arrived.resolve(), release.promise.then(() => res.end()));
    const exp = () => api.clock.now() / 1000 + 60;
    const onRefresh = (given, req) => ({ ...switchOrg(given, req), exp: req.headers.org && exp() });
    const api = await serveSessions({ cookies: true, claims, onRefresh }, {}, hold);
    const jar = jarOf(await api.logIn()).slice(1);
    const slow = visit(api, jar).then(jarOf);
    await arrived.promise;
    await api.post('/refresh').set({ Cookie: jar, org: 'second' }).expect(200);
    api.clock.advance(seconds);
    release.resolve();
    return { api, jar: await slow };
  }

  test('does not prolong them', async () => {
    const { jar } = await answerAfter(10);
    const { org, iat, exp } = decodeUnverified(jar[0].split('=')[1]).claims;
    expect([org, exp - iat]).toEqual(['second', 50]);
  });

  test('that outlasts them sends only the refresh cookie', async () => {
    const { api, jar } = await answerAfter(70);
    expect(jar).toEqual([expect.stringContaining('refresh_token=')]);
    await api.post('/refresh').set('Cookie', jar).expect(200);
  });
});

test('a change is kept also where the answer can carry no cookies', async () => {
  const api = await serveSessions({ cookies: true, claims, onRefresh: switchOrg });
  const late = await listen(
    (req, res) => (res.flushHeaders(), api.guard(req, res, () => res.end(req.user.org))),
  );
  const jar = jarOf(await api.logIn()).slice(1);
  await visit(late, jar).set('org', 'second').expect('second');
  expect((await visit(api, jar)).body.user.org).toBe('second');
});
