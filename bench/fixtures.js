const { createSecretKey, generateKeyPairSync, randomBytes } = require('node:crypto');
const { createSigner } = require('../dist');

const ALGORITHMS = ['HS256', 'RS256', 'ES256', 'EdDSA'];
const issuer = 'https://login.example.com/';
const audience = 'orders-api';

const PAIRS = {
  RS256: ['rsa', { modulusLength: 2048 }],
  ES256: ['ec', { namedCurve: 'P-256' }],
  ES384: ['ec', { namedCurve: 'P-384' }],
  ES512: ['ec', { namedCurve: 'P-521' }],
  EdDSA: ['ed25519'],
};

/** Each key as an object and as text, so that every library gets the form it is fastest with. */
function makeKeys(algorithm) {
  if (algorithm === 'HS256') {
    const text = randomBytes(32).toString('base64url');
    const key = createSecretKey(text, 'utf8');
    return { algorithm, privateKey: key, publicKey: key, privateText: text, publicText: text };
  }
  const { privateKey, publicKey } = generateKeyPairSync(...PAIRS[algorithm]);
  return {
    algorithm,
    privateKey,
    publicKey,
    privateText: privateKey.export({ format: 'pem', type: 'pkcs8' }),
    publicText: publicKey.export({ format: 'pem', type: 'spki' }),
  };
}

const claimsOf = (user) => ({
  sub: `user-${user}`,
  scope: 'orders:read',
  roles: ['member'],
});

function signerFor({ algorithm, privateKey: key }) {
  return createSigner({ key, algorithm, issuer, audience, keyId: 'k1', expiresIn: '1h' });
}

function makeTokens(keys, count) {
  const sign = signerFor(keys);
  return Promise.all(Array.from({ length: count }, (_, user) => sign(claimsOf(user))));
}

module.exports = { ALGORITHMS, audience, claimsOf, issuer, makeKeys, makeTokens, signerFor };
