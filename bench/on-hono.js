const { subtle } = require('node:crypto');
const { createAdaptorServer } = require('@hono/node-server');
const { Hono } = require('hono');
const { jwt } = require('hono/jwt');
const { importSPKI } = require('jose');
const { toHono } = require('../dist/hono');
const { audience, issuer } = require('./fixtures');
const { guardFor, serveContender } = require('./serve');

/** With a CryptoKey, hono/jwt does not import the key again for each request. */
function toCryptoKey({ algorithm, publicKey, publicText }) {
  if (algorithm !== 'HS256') return importSPKI(publicText, algorithm);
  const hmac = { name: 'HMAC', hash: 'SHA-256' };
  return subtle.importKey('raw', publicKey.export(), hmac, false, ['verify']);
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
