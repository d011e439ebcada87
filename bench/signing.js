const crypto = require('node:crypto');
const rust = require('@node-rs/jsonwebtoken');
const fastJwt = require('fast-jwt');
const jose = require('jose');
const jose4 = require('jose-4');
const jsonwebtoken = require('jsonwebtoken');
const { audience, claimsOf, issuer, makeKeys, signerFor } = require('./fixtures');
const { compare, mapValues, rateOf } = require('./measure');

/** What jwtgate adds by itself, for the peers to sign too. */
function whole(claims) {
  const iat = Math.floor(Date.now() / 1000);
  return { iss: issuer, aud: audience, iat, exp: iat + 3600, jti: crypto.randomUUID(), ...claims };
}

async function makeSigners(keys) {
  const { algorithm, privateKey, privateText } = keys;
  const hmac = { name: 'HMAC', hash: 'SHA-256' };
  const joseKey = await (algorithm === 'HS256'
    ? crypto.subtle.importKey('raw', privateKey.export(), hmac, false, ['sign'])
    : jose.importPKCS8(privateText, algorithm));
  const fast = fastJwt.createSigner({ key: privateText, algorithm, kid: 'k1' });
  const header = { alg: algorithm, typ: 'JWT', kid: 'k1' };
  const withJose =
    ({ SignJWT }, key) =>
    (claims) =>
      new SignJWT(whole(claims)).setProtectedHeader(header).sign(key);
  return {
    jwtgate: signerFor(keys),
    'fast-jwt': (claims) => fast(whole(claims)),
    'jose 6': withJose(jose, joseKey),
    'jose 4': withJose(jose4, privateKey),
    ...(algorithm !== 'EdDSA' && {
      jsonwebtoken: (claims) => jsonwebtoken.sign(whole(claims), privateKey, { algorithm, header }),
    }),
    '@node-rs/jsonwebtoken, async': (claims) =>
      rust.sign(whole(claims), privateText, { algorithm, keyId: 'k1' }),
  };
}

async function signing(algorithm) {
  const runnerOf = (sign) => {
    const call = (index, done) => Promise.resolve(sign(claimsOf(index))).then(() => done(), done);
    return () => rateOf(call, 32);
  };
  return compare(mapValues(await makeSigners(makeKeys(algorithm)), runnerOf), 'fast-jwt');
}

module.exports = { signing };
