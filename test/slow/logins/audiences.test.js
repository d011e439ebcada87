const { createVerifier, memoryStore } = require('jwtgate');
const { jarOf, whoIs } = require('../../support/cookies');
const { secret } = require('../../support/keys');
const { claimsOf, serveSessions } = require('../../support/sessions');
const { captureWarnings, jwt, verdict } = require('../../support/tokens');

const BOTH = ['shop', 'admin'];
const withAud = (aud) => () => ({ sub: 'ada', aud });
const audOf = (tokens) => claimsOf(tokens).aud;

/** Serves apps that share a store. */
function deployment(shared) {
  const store = memoryStore();
  return (options, ...rest) => serveSessions({ store, ...shared, ...options }, ...rest);
}

describe('a login never gains an audience', () => {
  test.each([
    ['leaves `aud` out', BOTH, 'shop', undefined, 'shop'],
    ['asks for more', BOTH, 'shop', BOTH, ['shop']],
    ['asks for one of another app', 'shop', undefined, BOTH, ['shop']],
    ['asks for more, with no `audience`', false, 'shop', BOTH, ['shop']],
    ['leaves it out, with no `audience`', false, 'shop', undefined, 'shop'],
    ['gives the first, with no `audience`', false, undefined, 'admin', undefined],
  ])('when onRefresh %s', async (_, audience, first, asked, signed) => {
    const api = await serveSessions({
      audience,
      claims: withAud(first),
      onRefresh: withAud(asked),
    });
    const second = await api.refreshed(await api.tokens());
    const third = await api.refreshed(second);
    expect([audOf(second), audOf(third)]).toEqual([signed, signed]);
    const verifyAsAdmin = createVerifier({ ...jwt, audience: 'admin', now: api.clock.now });
    expect(await verdict(verifyAsAdmin(third.access_token))).toBe('claim_invalid');
  });

  test('when onRefresh changes the list that it was given', async () => {
    const onRefresh = (claims) => (claims.aud.push('admin'), claims);
    const api = await serveSessions({ audience: 'shop', claims: withAud(['shop']), onRefresh });
    expect(audOf(await api.refreshed(await api.tokens()))).toEqual(['shop']);
  });

  test('in a renewal', async () => {
    const options = { audience: BOTH, claims: withAud('shop'), onRefresh: withAud() };
    const api = await serveSessions({ ...options, cookies: true }, { audience: 'admin' });
    expect(await whoIs(api, jarOf(await api.logIn()).slice(1))).toBe('claim_invalid');
  });

  test('when the app adds one', async () => {
    const serve = deployment();
    const tokens = await (await serve({ audience: 'shop' })).tokens();
    const wider = await serve({ audience: BOTH });
    expect([audOf(await wider.refreshed(tokens)), audOf(await wider.tokens())]).toEqual([
      ['shop'],
      BOTH,
    ]);
  });

  test.each([['admin'], ['other'], [[]], [''], [null]])(
    'and is refused, but not ended, when onRefresh leaves it only %j',
    async (aud) => {
      const onRefresh = jest.fn(withAud()).mockImplementationOnce(withAud(aud));
      const errorHandler = ({ code, detail }, req, res) => res.status(401).json([code, detail]);
      const api = await serveSessions({
        audience: BOTH,
        claims: withAud('shop'),
        onRefresh,
        errorHandler,
      });
      const tokens = await api.tokens();
      await api.refresh(tokens).expect(401, /refresh_invalid.*none of the login's audiences/);
      expect(audOf(await api.refreshed(tokens))).toBe('shop');
    },
  );

  test('but onRefresh may take one away, and give it back', async () => {
    const asked = ['shop', undefined, BOTH];
    const api = await serveSessions({ audience: BOTH, onRefresh: () => withAud(asked.shift())() });
    let tokens = await api.tokens();
    for (const aud of ['shop', 'shop', BOTH])
      expect(audOf((tokens = await api.refreshed(tokens)))).toEqual(aud);
  });
});

test.each([[[]], [''], [['']], [null], [new Set(['shop'])]])(
  'claims with aud: %j log nobody in',
  async (aud) => {
    const api = await serveSessions({ audience: BOTH, claims: withAud(aud) });
    await api.logIn().expect(403, /forbidden/);
    expect(await api.sessions.list('ada')).toEqual([]);
  },
);

test('claims that name none of several audiences get them all, with one warning', async () => {
  const warnings = captureWarnings();
  const api = await serveSessions({ audience: BOTH, claims: withAud('shpo') });
  expect([audOf(await api.tokens()), audOf(await api.tokens())]).toEqual([BOTH, BOTH]);
  expect(warnings).toMatchObject([{ code: 'audience_ignored' }]);
});

test.each([
  [['shop', 'api'], undefined, ['admin', 'api']],
  [['shop', 'api'], 'api', ['admin', 'api']],
  [['shop', 'api'], 'api', 'api'],
  ['api', undefined, ['admin', 'api']],
])(
  'a login of %j with aud %j is not continued by %j under another key',
  async (ours, aud, theirs) => {
    const serve = deployment();
    const [onRefresh, onReuse] = [jest.fn(), jest.fn()];
    const shop = await serve({ audience: ours, claims: withAud(aud) });
    const admin = await serve({ audience: theirs, key: `${secret}admin`, onRefresh, onReuse });
    const first = await shop.tokens();
    const second = await shop.refreshed(first);
    admin.clock.advance(60);
    for (const tokens of [first, second])
      await admin.refresh(tokens).expect(401, /refresh_invalid/);
    await shop.refresh(second).expect(200);
    expect([onRefresh.mock.calls, onReuse.mock.calls]).toEqual([[], []]);
  },
);

describe("changing an audience by the manual's steps logs nobody out", () => {
  test.each([
    ['alone', []],
    ['beside another', ['api']],
  ])('%s', async (_, others) => {
    const serve = deployment();
    const [before, during, after] = await Promise.all(
      [['old'], ['old', 'new'], ['new']].map((names) => serve({ audience: [...names, ...others] })),
    );
    const through = async (tokens, ...steps) => {
      for (const api of steps)
        expect(await api.use((tokens = await api.refreshed(tokens)))).toBe('ok');
      return tokens;
    };
    // During a deploy, a client meets the processes of two steps in turn.
    await through(await before.tokens(), during, before, during);
    const last = await through(await during.tokens(), before, during, after, during, after);
    expect(audOf(last)).toEqual(['new', ...others]);
  });

  test('and a login that has followed the change still outlives its key', async () => {
    const serve = deployment();
    const first = await (await serve({ audience: 'old' })).tokens();
    const second = await (await serve({ audience: ['old', 'new'] })).refreshed(first);
    await (
      await serve({ audience: ['new', 'old'], key: `${secret}2` })
    )
      .refresh(second)
      .expect(200);
  });
});
