const { subtle } = require('node:crypto');
const { createAdaptorServer } = require('@hono/node-server');
const { Hono } = require('hono');
const { jwt } = require('hono/jwt');
const { toHono } = require('../dist/hono');
const { audience, issuer } = require('./fixtures');
const { guardFor, serveContender } = require('./serve');

const SCHEMES = {
  HS256: { name: 'HMAC', hash: 'SHA-256' },
  RS256: { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' },
  ES256: { name: 'ECDSA', namedCurve: 'P-256' },
  EdDSA: { name: 'Ed25519' },
};

/** With a CryptoKey, hono/jwt does not import the key again for each request. */
function toCryptoKey({ algorithm, publicKey }) {
  const jwk = publicKey.export({ format: 'jwk' });
  return subtle.importKey('jwk', jwk, SCHEMES[algorithm], false, ['verify']);
}

const MIDDLEWARE = {
  jwtgate: (keys) => toHono(guardFor(keys)),
  'hono/jwt': async (keys) =>
    jwt({
      secret: await toCryptoKey(keys),
      alg: keys.algorithm,
      verification: { iss: issuer, aud: audience },
    }),
  'no check': () => (c, next) => next(),
};

serveContender(async (name, keys) => {
  const guard = await MIDDLEWARE[name](keys);
  return createAdaptorServer(new Hono().get('/orders', guard, (c) => c.json({ orders: [] })));
});
