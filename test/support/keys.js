const { generateKeyPairSync, randomBytes } = require('node:crypto');

const KINDS = {
  RSA: ['rsa', { modulusLength: 2048 }],
  'P-256': ['ec', { namedCurve: 'P-256' }],
  'P-384': ['ec', { namedCurve: 'P-384' }],
  'P-521': ['ec', { namedCurve: 'P-521' }],
  Ed25519: ['ed25519'],
  Ed448: ['ed448'],
  X25519: ['x25519'],
};
const CURVES = { ES256: 'P-256', ES384: 'P-384', ES512: 'P-521' };

const ALGORITHMS = [
  ...['HS', 'RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => family + bits)),
  'EdDSA',
];

const secret = randomBytes(32).toString('hex');
const pairs = new Map();

/** The same kind and name give the same pair, because RSA keys are slow to make. */
function keyPair(kind, name = 'first') {
  const id = `${kind} ${name}`;
  if (!pairs.has(id)) pairs.set(id, generateKeyPairSync(...KINDS[kind]));
  return pairs.get(id);
}

function keysFor(algorithm, name) {
  if (algorithm.startsWith('HS')) {
    const key = secret + (name ?? '');
    return { privateKey: key, publicKey: key };
  }
  return keyPair(CURVES[algorithm] ?? (algorithm.startsWith('Ed') ? 'Ed25519' : 'RSA'), name);
}

const pem = (key) => key.export({ format: 'pem', type: key.type === 'public' ? 'spki' : 'pkcs8' });
const jwk = (key, members) => ({ ...key.export({ format: 'jwk' }), ...members });

module.exports = { ALGORITHMS, jwk, keyPair, keysFor, pem, secret };
