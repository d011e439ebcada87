const { generateKeyPairSync, randomBytes } = require('node:crypto');
const { EventEmitter } = require('node:events');
const cors = require('cors');
const express = require('express');
const request = require('supertest');
const { jwtMiddleware, memoryStore, requireScopes } = require('jwtgate');
const { deferred, eventually, get, guarded, listen, rawRequest } = require('../../support/http');
const { ALGORITHMS, HAS_ML_DSA, jwk, keysFor, ML_DSA, secret } = require('../../support/keys');
const { captureWarnings, encode, jwt, mistake, refusal } = require('../../support/tokens');
const { testClock, verdict, withMac } = require('../../support/tokens');
const {
  BASE,
  dpopClient,
  outcomeOf,
  sha256,
  thumbprintOf,
  tokenWith,
} = require('../../binding/clients');

const BAD_PROOF = 'proof_invalid invalid_dpop_proof';
const NOT_PROVEN = 'proof_invalid invalid_token';
const NOW = testClock().seconds();
const PUBLIC_KEY_ALGORITHMS = [
  ...ALGORITHMS.filter((alg) => !alg.startsWith('HS')),
  ...['Ed25519', 'ES256K', ...(HAS_ML_DSA ? ML_DSA : [])],
];

/** A guard, an app behind it and a client, on one clock. `detail()` is why it last refused. */
function setUp(dpop, options) {
  const { now, advance } = testClock();
  const debug = jest.fn();
  const all = { ...jwt, now, debug, dpop: { baseUrl: BASE, ...dpop }, ...options };
  const guard = jwtMiddleware(all);
  const detail = () => debug.mock.lastCall[0].detail;
  return { guard, app: guarded(guard), client: dpopClient({ now }), now, advance, detail };
}

describe('a proof', () => {
  test.each(PUBLIC_KEY_ALGORITHMS)(
    'by %s passes, and not with the signature of another key',
    async (alg) => {
      const { app, now } = setUp();
      const client = dpopClient({ alg, now });
      expect((await client.get(app).expect(200)).body.user.cnf).toEqual({ jkt: client.jkt });
      const keys = { ...keysFor(alg), privateKey: keysFor(alg, 'other').privateKey };
      expect(outcomeOf(await dpopClient({ alg, now, keys }).get(app))).toBe(BAD_PROOF);
    },
  );

  test.each([{ typ: 'application/dpop+jwt' }, { typ: 'Application/DPoP+JWT' }, { kid: null }])(
    'with %j in its header passes',
    async (header) => {
      const { app, client } = setUp();
      await client.get(app, client.proof({}, header)).expect(200);
    },
  );

  const privateJwk = jwk(keysFor('ES256').privateKey);
  const publicJwk = jwk(keysFor('ES256').publicKey);

  test.each([
    ...['jti', 'htm', 'htu', 'ath'].flatMap((name) => [
      [{ [name]: undefined }, {}, `"${name}" must be text, but is undefined`],
      [{ [name]: ['a'] }, {}, `"${name}" must be text, but is a list`],
    ]),
    [{ jti: '' }, {}, 'an empty string'],
    [{ iat: undefined }, {}, '"iat" must be a time'],
    [{ iat: `${NOW}` }, {}, '"iat" must be a time'],
    [{ exp: null }, {}, '"exp" must be a time'],
    [{ nbf: 'now' }, {}, '"nbf" must be a time'],
    [{ htm: 'POST' }, {}, '"htm" is "POST", but the method is "GET"'],
    [{ htm: 'get' }, {}, '"htm"'],
    [{ ath: sha256('another token') }, {}, 'not the hash of this token'],
    [{ iat: NOW - 300 }, {}, 'until 2030-01-01T00:00:00Z'],
    [{ iat: NOW - 300, exp: NOW + 300 }, {}, 'until 2030-01-01T00:00:00Z'],
    [{ iat: NOW + 61 }, {}, 'valid from 2030-01-01T00:00:01Z'],
    [{ iat: NOW + 61, nbf: NOW }, {}, 'valid from'],
    [{ iat: NOW * 1000 }, {}, 'valid from'],
    [{ exp: NOW }, {}, 'until'],
    [{ nbf: NOW + 61 }, {}, 'valid from'],
    [{ padding: 'x'.repeat(9000) }, {}, 'may have 12288'],
    [{}, { typ: 'JWT' }, '"typ"'],
    [{}, { typ: undefined }, '"typ"'],
    [{}, { typ: 'text/dpop+jwt' }, '"typ"'],
    [{}, { alg: 'none' }, '"alg" is "none"'],
    [{}, { alg: 'ES384' }, 'wrong kind for ES384'],
    [{}, { crit: ['b64'] }, 'malformed. The "crit"'],
    [{}, { jwk: undefined, kid: 'a' }, '"jwk" is undefined'],
    [{}, { jwk: privateJwk }, 'private part'],
    ...['p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv'].map((name) => [
      {},
      { jwk: { ...publicJwk, [name]: 'AQAB' } },
      'private part',
    ]),
    [{}, { jwk: { ...publicJwk, kty: 'constructor' } }, '"kty"'],
    [{}, { jwk: { ...publicJwk, y: 7 } }, 'no "y" string'],
  ])('is refused: %#', async (claims, header, why) => {
    const { app, client, detail } = setUp();
    expect(outcomeOf(await client.get(app, client.proof(claims, header)))).toBe(BAD_PROOF);
    expect(detail()).toContain(why);
  });

  test.each([
    [{ iat: NOW - 299 }, {}],
    [{ iat: NOW + 60 }, {}],
    [{ nbf: NOW, exp: NOW + 1, nonce: 'of another server' }, {}],
    [{}, { kid: 7, jwk: { ...publicJwk, use: 'sig', ext: true, key_ops: ['verify'] } }],
  ])('passes with %j and %j', async (claims, header) => {
    const { app, client } = setUp();
    await client.get(app, client.proof(claims, header)).expect(200);
  });

  test('may be of 12288 characters, and no more', async () => {
    const { app, client, detail } = setUp();
    await client.get(app, 'x'.repeat(12_288)).expect(401);
    expect(detail()).toMatch(/not a signed JWT/);
    await client.get(app, 'x'.repeat(12_289)).expect(401);
    expect(detail()).toMatch(/has 12289 characters/);
  });

  test('must be there, once, and signed', async () => {
    const { app, client, detail } = setUp();
    const [one, two] = [client.proof(), client.proof()];
    expect(outcomeOf(await client.get(app, ''))).toBe(BAD_PROOF);
    expect(detail()).toBe('The request has no DPoP header.');
    const headers = [`Authorization: DPoP ${client.token}`, `DPoP: ${one}`, `DPoP: ${two}`];
    expect((await rawRequest(app, 'GET /', headers)).status).toBe(401);
    expect(detail()).toBe('The DPoP header is repeated.');
    for (const proof of [one.replace(/[^.]+$/, ''), `${one}==`, `"${one}`, `${one}.a.b`]) {
      expect(outcomeOf(await client.get(app, proof))).toBe(BAD_PROOF);
      expect(detail()).toMatch(/not a signed JWT/);
    }
  });

  test('by a MAC is refused, even if the token names that secret', async () => {
    const { app, client, detail } = setUp();
    const header = { typ: 'dpop+jwt', alg: 'HS256', jwk: { kty: 'oct', k: encode(secret) } };
    const proof = withMac(`${encode(header)}.${client.proof().split('.')[1]}`);
    expect(outcomeOf(await client.get(app, proof))).toBe(BAD_PROOF);
    expect(detail()).toMatch(/"alg" is "HS256"/);
  });

  test('by a thief with a key of their own is refused, also once both keys are known', async () => {
    const { app, client, now, detail } = setUp();
    const thief = dpopClient({ keys: keysFor('ES256', 'thief'), now });
    await client.get(app).expect(200);
    await thief.get(app).expect(200);
    thief.token = client.token;
    expect(outcomeOf(await thief.get(app))).toBe(NOT_PROVEN);
    expect(detail()).toMatch(new RegExp(`${client.jkt}.*${thief.jkt}`));
    const disguised = thief.proof({}, { jwk: client.publicJwk });
    expect(outcomeOf(await thief.get(app, disguised))).toBe(BAD_PROOF);
  });

  test.each([0, 10, 20])(
    'for another key names both keys in full, also with "eyJ" at place %i of a thumbprint',
    async (place) => {
      const { app, client, detail } = setUp();
      const jkt = `${'A'.repeat(place)}eyJ`.padEnd(43, 'A');
      client.token = tokenWith({ cnf: { jkt } });
      expect(outcomeOf(await client.get(app))).toBe(NOT_PROVEN);
      expect(detail()).toMatch(new RegExp(`"${jkt}".*"${client.jkt}"`));
    },
  );

  const modulus = (bytes) => encode(Buffer.alloc(bytes, 255));

  test.each([
    [{ kty: 'RSA', e: 'AQAB', n: modulus(513) }, '4096 bits at most'],
    [{ kty: 'RSA', e: modulus(255), n: modulus(256) }, 'exponent 65537'],
    [{ kty: 'RSA', e: 'AQ', n: modulus(256) }, 'exponent 65537'],
    [{ kty: 'RSA', e: 'AQAB', n: modulus(512) }, 'signature of the proof does not match'],
    [{ ...publicJwk, y: publicJwk.x }, 'not a valid key'],
  ])('with a costly or broken key is refused, though the token names it: %#', async (key, why) => {
    const { app, now, detail } = setUp();
    const client = dpopClient({ alg: 'RS256', now, claims: { cnf: { jkt: thumbprintOf(key) } } });
    expect(outcomeOf(await client.get(app, client.proof({}, { jwk: key })))).toBe(BAD_PROOF);
    expect(detail()).toContain(why);
  });

  test('by a short RSA key is refused, even with allowWeakKey', async () => {
    const { app, now } = setUp({}, { allowWeakKey: true });
    const keys = generateKeyPairSync('rsa', { modulusLength: 1024 });
    expect(outcomeOf(await dpopClient({ alg: 'RS256', keys, now }).get(app))).toBe(BAD_PROOF);
  });

  test('is held to `algorithm` and `maxAge`', async () => {
    const { app, client, now } = setUp({ algorithm: 'ES256', maxAge: '10s' });
    await client.get(app, client.proof({ iat: NOW - 9 })).expect(200);
    await client.get(app, client.proof({ iat: NOW - 10 })).expect(401);
    await dpopClient({ alg: 'EdDSA', now }).get(app).expect(401);
  });
});

describe('htu', () => {
  test.each([
    [BASE, '/a?b=1', `${BASE}/a`, 200],
    [BASE, '/a', `${BASE}/a?c=2#d`, 200],
    [BASE, '/a', `${BASE}/a#d`, 200],
    [BASE, '/a', 'HTTPS://API.test:443/b/../a', 200],
    [BASE, '/%7e%c3%a9', `${BASE}/~é`, 200],
    [BASE, '/~', `${BASE}/%7E`, 200],
    [BASE, '/{a}', `${BASE}/{a}`, 200],
    [BASE, '/', BASE, 200],
    ['https://API.test:443/', '/a', `${BASE}/a`, 200],
    [`${BASE}/v1/`, '/a', `${BASE}/v1/a`, 200],
    [`${BASE}/v1`, '/', `${BASE}/v1`, 200],
    [[BASE, 'http://localhost:3000'], '/a', 'http://localhost:3000/a', 200],
    [`${BASE}/v1`, '/a', `${BASE}/v1`, 401],
    [`${BASE}/v1`, '/a', `${BASE}/a`, 401],
    [BASE, '/', `${BASE}/a`, 401],
    [BASE, '/a', `${BASE}/A`, 401],
    [BASE, '/a', `${BASE}/a/`, 401],
    [BASE, '/a/b', `${BASE}/a%2Fb`, 401],
    [BASE, '/%61', `${BASE}/%62`, 401],
    [BASE, '/a', 'http://api.test/a', 401],
    [BASE, '/a', `${BASE}:8443/a`, 401],
    [BASE, '/a', 'https://user@api.test/a', 401],
    [BASE, '/a', 'https://app.test/a', 401],
    [BASE, '/a', '/a', 401],
    [BASE, '/admin/../a', `${BASE}/a`, 401],
    [BASE, '/admin/%2e%2e/a', `${BASE}/a`, 401],
    [BASE, 'ing://a/b', `${BASE}ing://a/b`, 401],
  ])('at %j, %s with a proof for %s is a %d', async (baseUrl, target, htu, status) => {
    const { guard, client } = setUp({ baseUrl });
    const headers = [
      `Authorization: DPoP ${client.token}`,
      `DPoP: ${client.proof({ htu })}`,
      'X-Forwarded-Host: app.test',
      'X-Forwarded-Proto: https',
    ];
    const handler = guard.wrap((req, res) => res.end());
    expect((await rawRequest(handler, `GET ${target}`, headers)).status).toBe(status);
  });

  test('has the path of the mount, and a wrong one is shown beside the right one', async () => {
    const { guard, client, detail } = setUp();
    const app = express().use('/api', guarded(guard));
    await client.get(app, client.proof({ htu: `${BASE}/api/a` }), '/api/a').expect(200);
    await client.get(app, client.proof({ htu: `${BASE}/a?key=1` }), '/api/a?key=2').expect(401);
    expect(detail()).toContain(`is "${BASE}/a", but the request is for "${BASE}/api/a".`);
  });
});

describe('replay', () => {
  test('a proof works once, on whichever instance, and of many at a time one passes', async () => {
    const shared = memoryStore();
    const store = { once: async (...parameters) => shared.once(...parameters) };
    const [one, other] = [setUp({ store }), setUp({ store })];
    const proof = one.client.proof();
    const apps = [one, other, one, other].map(({ app }) => one.client.get(app, proof));
    const outcomes = (await Promise.all(apps)).map(outcomeOf);
    expect(outcomes.sort()).toEqual(['ok', BAD_PROOF, BAD_PROOF, BAD_PROOF]);
  });

  test('a "jti" is used up for its own key alone, whatever else the proof says', async () => {
    const { app, client, now, detail } = setUp();
    const other = dpopClient({ keys: keysFor('ES256', 'other'), now });
    await client.get(app, client.proof({ jti: '1' })).expect(200);
    await other.get(app, other.proof({ jti: '1' })).expect(200);
    await client.get(app, client.proof({ jti: '1', iat: NOW + 1 })).expect(401);
    expect(detail()).toMatch(/used before/);
  });

  test('the store keeps a short id for a minute longer than any instance takes the proof', async () => {
    const store = { once: jest.fn(() => true) };
    const { app, client } = setUp({ store });
    const before = Date.now();
    await client.get(app, client.proof({ iat: NOW + 40, jti: 'x'.repeat(5000) })).expect(200);
    const [id, expiresAt] = store.once.mock.lastCall;
    expect(id).toMatch(/^[\w-]{43}$/);
    expect(expiresAt - 400_000).toBeGreaterThanOrEqual(before);
    expect(expiresAt - 400_000).toBeLessThanOrEqual(Date.now());
  });

  test('a proof is kept for the longest maxAge of the guards that share its store', async () => {
    const store = { once: jest.fn(() => true) };
    const [brief, usual] = [setUp({ store, maxAge: 3 }), setUp({ store })];
    const before = Date.now();
    await brief.client.get(guarded(brief.guard, usual.guard)).expect(200);
    expect(store.once).toHaveBeenCalledTimes(1);
    expect(store.once.mock.lastCall[1]).toBeGreaterThanOrEqual(before + 360_000);
  });

  test('a proof that fails anything takes no room', async () => {
    const store = { once: jest.fn(() => true) };
    const { app, client, now } = setUp({ store }, { certificate: { from: () => undefined } });
    const keys = { ...keysFor('ES256'), privateKey: keysFor('ES256', 'other').privateKey };
    await client.get(app, client.proof({ htm: 'PUT' })).expect(401);
    await client.get(setUp({ store, nonceKey: secret }).app).expect(401);
    for (const wrong of [
      { keys },
      { claims: { exp: 1 } },
      { claims: { cnf: { 'x5t#S256': 'a' } } },
    ]) {
      await dpopClient({ now, ...wrong })
        .get(app)
        .expect(401);
    }
    expect(store.once).not.toHaveBeenCalled();
  });

  test.each([[undefined], [1], ['OK'], [{}]])(
    'a store that answers %j has failed',
    async (answer) => {
      captureWarnings();
      const { app, client, detail } = setUp({ store: { once: async () => answer } });
      expect((await client.get(app).expect(503)).body.message).toMatch(/store of DPoP proofs/);
      expect(detail()).toMatch(/not true or false/);
    },
  );

  test('a store that is down or full is a 503, with a warning for each outage', async () => {
    const warnings = captureWarnings();
    const once = jest.fn(() => Promise.reject(new Error('full')));
    const { app, client, guard } = setUp(
      { store: { once } },
      { credentialsOptional: 'ignoreInvalid' },
    );
    expect(outcomeOf(await client.get(app).expect(503))).toBe('store_unavailable');
    const req = new Request(BASE, { headers: client.headers() });
    expect(await verdict(guard.verifyRequest(req))).toBe('store_unavailable');
    once.mockResolvedValueOnce(true);
    expect(await verdict(guard.verifyRequest(req))).toBe('ok');
    await client.get(app).expect(503);
    const warning = { code: 'store_unavailable', message: 'The store of DPoP proofs failed: full' };
    expect(warnings).toMatchObject([warning, warning]);
  });

  test('a request that passes two guards uses its proof once, and is held to both', async () => {
    const store = memoryStore();
    const [{ guard, client }, second, strict] = [{}, {}, { maxAge: 5 }].map((dpop) =>
      setUp({ store, ...dpop }),
    );
    const app = guarded(guard, guard, second.guard, strict.guard);
    const proof = client.proof();
    await client.get(app, proof).expect(200);
    await client.get(app, proof).expect(401);
    await client.get(app, client.proof({ iat: NOW - 10 })).expect(401);
  });

  test('an app may ask again about one request, at the same time or long after', async () => {
    const answer = deferred();
    const shared = memoryStore();
    const once = jest.fn((...parameters) => answer.promise.then(() => shared.once(...parameters)));
    const { guard, client, advance } = setUp({ store: { once } });
    const req = new Request(BASE, { headers: client.headers() });
    const both = Promise.all([guard.verifyRequest(req), guard.verifyToken(client.token, req)]);
    await eventually(() => expect(once).toHaveBeenCalled());
    answer.resolve();
    await both;
    expect(await verdict(guard.verifyRequest(req.clone()))).toBe('proof_invalid');
    advance(3600);
    expect(await verdict(guard.verifyRequest(req))).toBe('ok');
  });

  test('what one request has proven counts for no other token or proof', async () => {
    const { guard, client } = setUp();
    const used = client.proof();
    await guard.verifyRequest(new Request(BASE, { headers: client.headers(used) }));
    const req = new Request(BASE, { headers: client.headers() });
    await guard.verifyRequest(req);
    const another = tokenWith({ admin: true, cnf: { jkt: client.jkt } });
    expect(await verdict(guard.verifyToken(another, req))).toBe('proof_invalid');
    req.headers.set('DPoP', used);
    expect(await verdict(guard.verifyRequest(req))).toBe('proof_invalid');
  });
});

describe('nonces', () => {
  const NEEDS_NONCE = 'nonce_required use_dpop_nonce';
  const nonceFrom = async ({ app, client }) => (await client.get(app)).headers['dpop-nonce'];
  const using = ({ app, client }, nonce) => client.get(app, client.proof({ nonce }));

  test('one from any instance with the key is good until maxAge, and is renewed halfway', async () => {
    const api = setUp({ nonceKey: secret });
    expect(outcomeOf(await using(api, undefined))).toBe(NEEDS_NONCE);
    expect(api.detail()).toMatch(/has no "nonce"/);
    const nonce = await nonceFrom(setUp({ nonceKey: Buffer.from(secret) }));
    api.advance(149);
    expect((await using(api, nonce).expect(200)).headers).not.toHaveProperty('dpop-nonce');
    api.advance(1);
    const { headers } = await using(api, nonce).expect(200).expect('Cache-Control', 'no-store');
    api.advance(149);
    await using(api, nonce).expect(200);
    api.advance(1);
    expect(outcomeOf(await using(api, nonce))).toBe(NEEDS_NONCE);
    expect(api.detail()).toMatch(/too old/);
    await using(api, headers['dpop-nonce']).expect(200);
  });

  test('one that is made up, altered or from far ahead is refused', async () => {
    const [api, ahead] = [setUp({ nonceKey: secret }), setUp({ nonceKey: secret })];
    const nonce = await nonceFrom(api);
    ahead.advance(60);
    const early = await nonceFrom(ahead);
    await using(api, early).expect(200);
    ahead.advance(1);
    for (const wrong of [
      await nonceFrom(ahead),
      await nonceFrom(setUp({ nonceKey: randomBytes(32) })),
      `${early.split('.')[0]}.${nonce.split('.')[1]}`,
      ...[`${nonce}a`, `a${nonce}`, [nonce], '', NOW],
    ]) {
      expect(outcomeOf(await using(api, wrong))).toBe(NEEDS_NONCE);
    }
  });

  test('a page on another origin can read them, beside what the app exposes', async () => {
    const api = setUp({ nonceKey: secret });
    const cached = (req, res, next) => res.set('Cache-Control', 'private') && next();
    api.app = guarded(cors({ exposedHeaders: 'X-Total' }), cached, api.guard);
    const { headers } = await using(api, undefined);
    expect(headers['access-control-expose-headers']).toBe('X-Total, WWW-Authenticate, DPoP-Nonce');
    api.advance(200);
    await using(api, headers['dpop-nonce'])
      .expect('Access-Control-Expose-Headers', 'X-Total, DPoP-Nonce')
      .expect('Cache-Control', 'private');
  });

  test('are demanded through verifyRequest, and with ignoreInvalid', async () => {
    const api = setUp({ nonceKey: secret }, { credentialsOptional: 'ignoreInvalid' });
    expect(outcomeOf(await using(api, undefined))).toBe(NEEDS_NONCE);
    const verify = (nonce) =>
      api.guard.verifyRequest(
        new Request(BASE, { headers: api.client.headers(api.client.proof({ nonce })) }),
      );
    const { headers } = (await refusal(verify())).toResponse();
    expect(headers.get('Access-Control-Expose-Headers')).toBe('WWW-Authenticate, DPoP-Nonce');
    api.advance(200);
    expect(await verdict(verify(headers.get('DPoP-Nonce')))).toBe('ok');
  });
});

describe('challenges', () => {
  const algorithm = ['ES256', 'PS256'];
  const [BEARER, DPOP, ALGS] = ['Bearer realm="api"', 'DPoP realm="api"', 'algs="ES256 PS256"'];
  const challengeOf = async (pending) =>
    (await pending).headers['www-authenticate'].replace(/, error_description="[^"]+"/g, '');

  test('with both schemes, an error goes with the one that was tried', async () => {
    const { app, guard, client } = setUp({ algorithm });
    const scoped = guarded(guard, requireScopes('a'));
    const lacking = 'error="insufficient_scope"';
    for (const [send, expected] of [
      [() => get(app), `${BEARER}, ${DPOP}, ${ALGS}`],
      [() => get(app).set('Authorization', 'Basic dpop x'), `${BEARER}, ${DPOP}, ${ALGS}`],
      [() => get(app, client.token), `${BEARER}, error="invalid_token", ${DPOP}, ${ALGS}`],
      [() => client.get(app, 'x'), `${DPOP}, error="invalid_dpop_proof", ${ALGS}`],
      [() => get(app).set('Authorization', 'dpop  x'), `${DPOP}, error="invalid_token", ${ALGS}`],
      [() => client.get(scoped), `${DPOP}, ${lacking}, ${ALGS}, scope="a"`],
      [
        () => get(scoped, tokenWith()),
        `${BEARER}, ${lacking}, scope="a", ${DPOP}, ${ALGS}, scope="a"`,
      ],
    ]) {
      expect(await challengeOf(send())).toBe(expected);
    }
  });

  test('both schemes at once are a 400 on both', async () => {
    const { app, client } = setUp();
    const headers = ['DPoP', 'Bearer'].map((scheme) => `Authorization: ${scheme} ${client.token}`);
    const { status, text } = await rawRequest(app, 'GET /', [
      ...headers,
      `DPoP: ${client.proof()}`,
    ]);
    expect(status).toBe(400);
    expect(text).toMatch(/: Bearer realm="api", error="invalid_request".*DPoP .*"invalid_request"/);
  });

  test('with `required` there is one scheme, and an unbound token is refused', async () => {
    const { app, client, detail } = setUp({ algorithm, required: true });
    expect(await challengeOf(get(app))).toBe(`${DPOP}, ${ALGS}`);
    expect(await challengeOf(get(app, tokenWith()))).toBe(
      `${DPOP}, error="invalid_token", ${ALGS}`,
    );
    expect(detail()).toMatch(/`dpop.required` is set/);
    await client.get((await listen(app)).url).expect(200);
  });

  test("an error of the app's own gets none, and is passed on as it is", async () => {
    const thrown = Object.assign(new Error('theirs'), { status: 401 });
    const { app, client } = setUp({}, { loadUser: () => Promise.reject(thrown) });
    expect((await client.get(app).expect(500)).body.passedOn.message).toBe('theirs');
  });

  test('by default every public-key algorithm is offered, and no other', async () => {
    const { headers } = await request(setUp().app).get('/');
    const [, algs] = /algs="(.*)"/.exec(headers['www-authenticate']);
    expect(algs.split(' ').sort()).toEqual(PUBLIC_KEY_ALGORITHMS.toSorted());
  });
});

test.each([
  [true, "`dpop` must be false or { baseUrl: 'https://api.example.com' }"],
  [{}, 'needs the option `baseUrl`'],
  [{ baseUrl: [] }, 'It is an empty list'],
  [{ baseUrl: [BASE, undefined] }, 'It is undefined'],
  ...[
    'api.test',
    'ftp://a',
    `${BASE}?a`,
    `${BASE}/#a`,
    'https://u@a',
    'https://a:b',
    ` ${BASE}`,
  ].map((baseUrl) => [{ baseUrl }, '`baseUrl` must be a whole URL']),
  [{ baseUrl: BASE, require: true }, 'Use `required`'],
  [{ baseUrl: BASE, required: 'true' }, 'true or false'],
  [{ baseUrl: BASE, maxAge: 0 }, 'longer than 0'],
  [{ baseUrl: BASE, algorithm: ['ES256', 'HS256'] }, 'public-key algorithms'],
  [{ baseUrl: BASE, algorithm: [] }, 'public-key algorithms'],
  [{ baseUrl: BASE, algorithm: 'none' }, "cannot be 'none'"],
  [{ baseUrl: BASE, nonceKey: 'x'.repeat(31) }, '32 bytes or more, but has 31'],
  [{ baseUrl: BASE, nonceKey: true }, '32 bytes or more'],
  [{ baseUrl: BASE, nonceKey: undefined }, '`nonceKey` is undefined'],
  ...[{ ...memoryStore(), once: undefined }, new EventEmitter(), null].map((store) => [
    { baseUrl: BASE, store },
    'needs the method once',
  ]),
])('a mistake in `dpop` stops the start-up: %#', (dpop, message) => {
  expect(mistake(() => jwtMiddleware({ ...jwt, dpop }))).toContain(message);
});

test('a `store` that is unset is memory, with a warning that one left out does not get', async () => {
  const warnings = captureWarnings();
  setUp();
  setUp({ store: memoryStore() });
  const { app, client } = setUp({ store: undefined });
  expect(warnings).toMatchObject([
    { code: 'option_unset', message: expect.stringContaining('`dpop.store` is undefined') },
  ]);
  const proof = client.proof();
  await client.get(app, proof).expect(200);
  await client.get(app, proof).expect(401);
});
