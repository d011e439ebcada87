// One app for every runtime and for the bundle. It prints the name of each part that has passed.
import assert from 'node:assert/strict';
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import express from 'express';
import jsonwebtoken from 'jsonwebtoken';
import passport from 'passport';
import {
  createSessions,
  createSigner,
  createVerifier,
  jwksEndpoint,
  jwtMiddleware,
  remoteKeys,
} from 'jwtgate';
import { expressjwt } from 'jwtgate/express-jwt';
import { decrypter, encrypter } from 'jwtgate/jwe';
import { ExtractJwt, Strategy } from 'jwtgate/passport-jwt';

const secret = randomBytes(32).toString('base64url');
const hs256 = { key: secret, algorithm: 'HS256' };
const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
const KEYS = {
  HS256: { privateKey: secret, publicKey: secret },
  RS256: rsa,
  PS256: rsa,
  ES256: generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  EdDSA: generateKeyPairSync('ed25519'),
};

const app = express();
const server = createServer(app);
await once(server.listen(0, '127.0.0.1'), 'listening');
const url = `http://127.0.0.1:${server.address().port}`;

const showUser = (req, res) => res.json({ sub: (req.user ?? req.auth).sub });
const bearer = (token) => ({ authorization: `Bearer ${token}` });
const withClaimsOf = (other, token) => token.replace(/\..*\./, `.${other.split('.')[1]}.`);
const cookiesOf = ({ headers }) => headers.getSetCookie().map((line) => line.split(';')[0]);

async function expectAnswer(path, headers, expected) {
  const response = await fetch(url + path, { headers });
  const { sub, error } = await response.json();
  assert.equal(`${response.status} ${sub ?? error}`, expected);
  return response;
}

/** The route takes the signer's tokens, and neither an altered nor an expired one. */
async function expectGuarded(path, sign) {
  const token = await sign({ sub: 'ada' });
  await expectAnswer(path, bearer(token), '200 ada');
  await expectAnswer(path, bearer(token), '200 ada');
  await expectAnswer(
    path,
    bearer(withClaimsOf(await sign({ sub: 'bo' }), token)),
    '401 signature_invalid',
  );
  await expectAnswer(path, bearer(await sign({ sub: 'ada', exp: 1 })), '401 token_expired');
  await expectAnswer(path, {}, '401 token_missing');
}

const PARTS = {
  async signing() {
    for (const [algorithm, { privateKey, publicKey }] of Object.entries(KEYS)) {
      const sign = createSigner({ key: privateKey, algorithm });
      const verify = createVerifier({ key: publicKey, algorithm });
      const token = await sign({ sub: 'ada' });
      assert.equal((await verify(token)).claims.sub, 'ada');
      await assert.rejects(verify(withClaimsOf(await sign({ sub: 'bo' }), token)), {
        code: 'signature_invalid',
      });
    }
  },

  async encryption() {
    const jwe = { key: randomBytes(32), algorithm: 'dir', encryption: 'A256GCM' };
    const token = await createSigner({ encrypt: encrypter(jwe) })({ sub: 'ada' });
    assert.equal((await createVerifier({ decrypt: decrypter(jwe) })(token)).claims.sub, 'ada');
  },

  async guard() {
    const [guard, sign] = [jwtMiddleware(hs256), createSigner(hs256)];
    app.get('/guarded', guard, showUser);
    await expectGuarded('/guarded', sign);
    const request = new Request(url, { headers: bearer(await sign({ sub: 'ada' })) });
    assert.equal((await guard.verifyRequest(request)).claims.sub, 'ada');
  },

  async 'remote keys'() {
    const rules = { algorithm: 'RS256', issuer: url, audience: 'api' };
    app.get('/jwks', jwksEndpoint({ key: rsa.publicKey, algorithm: 'RS256' }));
    app.get('/remote', jwtMiddleware({ key: remoteKeys(`${url}/jwks`), ...rules }), showUser);
    await expectGuarded('/remote', createSigner({ key: rsa.privateKey, ...rules }));
  },

  async 'cookie sessions'() {
    let now = Date.now();
    const sessions = createSessions({
      ...hs256,
      auth: (email, password) => password === 'right' && { id: email },
      claims: ({ id }) => ({ sub: id }),
      cookies: true,
      now: () => now,
    });
    app.post('/login', sessions.login);
    app.get('/account', sessions.middleware(), showUser);
    const logIn = (password) =>
      fetch(`${url}/login`, {
        method: 'POST',
        body: new URLSearchParams({ email: 'ada', password }),
      });
    const visit = async (cookies, expected) =>
      cookiesOf(await expectAnswer('/account', { cookie: cookies.join('; ') }, expected));

    assert.equal((await logIn('wrong')).status, 401);
    const first = cookiesOf(await logIn('right'));
    assert.deepEqual(await visit(first, '200 ada'), []);
    now += 15 * 60_000;
    const renewed = await visit(first, '200 ada');
    assert.equal(new Set([...first, ...renewed]).size, 4);
    assert.deepEqual(await visit(renewed, '200 ada'), []);
    await sessions.revokeAll('ada');
    await visit(renewed, '401 token_revoked');
  },

  async 'drop-ins'() {
    const jwtFromRequest = ExtractJwt.fromAuthHeaderAsBearerToken();
    passport.use(
      new Strategy({ jwtFromRequest, secretOrKey: secret }, (claims, done) => done(null, claims)),
    );
    const refuse = (res, error) =>
      res
        .status(401)
        .json({ error: error instanceof jsonwebtoken.TokenExpiredError ? 'expired' : 'other' });
    const guard = expressjwt({ secret, algorithms: ['HS256'] });
    app.get('/express-jwt', (req, res) =>
      guard(req, res, (error) => (error ? refuse(res, error.inner) : showUser(req, res))),
    );
    app.get('/passport-jwt', (req, res) =>
      passport.authenticate('jwt', (error, user, info) =>
        user ? res.json(user) : refuse(res, info),
      )(req, res),
    );
    const sign = createSigner(hs256);
    for (const path of ['/express-jwt', '/passport-jwt']) {
      await expectAnswer(path, bearer(await sign({ sub: 'ada' })), '200 ada');
      await expectAnswer(path, bearer(await sign({ sub: 'ada', exp: 1 })), '401 expired');
    }
  },
};

for (const [name, run] of Object.entries(PARTS)) {
  await run();
  console.log(name);
}
server.close();
server.closeAllConnections();
