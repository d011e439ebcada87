// Each contender as middleware that checks signature, expiry, issuer and audience, and passes a
// refusal to `next`. For an algorithm that it lacks, a contender gives undefined.
const crypto = require('node:crypto');
const rust = require('@node-rs/jsonwebtoken');
const { expressjwt } = require('express-jwt');
const { auth } = require('express-oauth2-jwt-bearer');
const fastJwt = require('fast-jwt');
const jose = require('jose');
const jose4 = require('jose-4');
const { Passport } = require('passport');
const { ExtractJwt, Strategy } = require('passport-jwt');
const { jwtMiddleware, remoteKeys } = require('../dist');
const { audience, issuer } = require('./fixtures');
const { errorHandler } = require('./request');

const bearer = (req) => req.headers.authorization.slice(7);
const publicSet = (key) => ({ keys: [{ ...key.export({ format: 'jwk' }), kid: 'k1' }] });

const fromSync = (verify) => (req, res, next) => {
  try {
    req.user = verify(bearer(req));
  } catch (error) {
    return next(error);
  }
  next();
};

const fromAsync = (verify) => (req, res, next) =>
  verify(bearer(req)).then((claims) => {
    req.user = claims;
    next();
  }, next);

function ours(key, algorithm) {
  return jwtMiddleware({ key, algorithm, issuer, audience, errorHandler });
}

function withExpressJwt(secret, algorithm) {
  return algorithm === 'EdDSA'
    ? undefined
    : expressjwt({ secret, algorithms: [algorithm], issuer, audience });
}

function withJose({ jwtVerify }, key, algorithm) {
  const rules = { algorithms: [algorithm], issuer, audience };
  return fromAsync(async (token) => (await jwtVerify(token, key, rules)).payload);
}

function withRust({ algorithm, publicText }, wrap, verify) {
  const validation = { algorithms: [algorithm], iss: [issuer], aud: [audience] };
  const key = Buffer.from(publicText);
  return wrap((token) => verify(token, key, validation));
}

const GUARDS = {
  jwtgate: ({ publicText, algorithm }) => ours(publicText, algorithm),

  'fast-jwt': ({ publicText: key, algorithm }, cache) => {
    const rules = { algorithms: [algorithm], allowedIss: issuer, allowedAud: audience };
    return fromSync(fastJwt.createVerifier({ key, cache, ...rules }));
  },

  'jose 6': async ({ publicKey, publicText, algorithm }) => {
    const hmac = { name: 'HMAC', hash: 'SHA-256' };
    const key = await (algorithm === 'HS256'
      ? crypto.subtle.importKey('raw', publicKey.export(), hmac, false, ['verify'])
      : jose.importSPKI(publicText, algorithm));
    return withJose(jose, key, algorithm);
  },
  'jose 4': (keys) => withJose(jose4, keys.publicKey, keys.algorithm),

  'express-jwt, string key': (keys) => withExpressJwt(keys.publicText, keys.algorithm),
  'express-jwt, KeyObject': (keys) => withExpressJwt(keys.publicKey, keys.algorithm),

  'passport-jwt': ({ publicKey: secretOrKey, algorithm }) => {
    if (algorithm === 'EdDSA') return undefined;
    const jwtFromRequest = ExtractJwt.fromAuthHeaderAsBearerToken();
    const options = { jwtFromRequest, secretOrKey, algorithms: [algorithm], issuer, audience };
    return new Passport()
      .use(new Strategy(options, (claims, done) => done(null, claims)))
      .authenticate('jwt', { session: false, failWithError: true });
  },

  'express-oauth2-jwt-bearer': ({ publicText, algorithm: tokenSigningAlg }) => {
    const key = tokenSigningAlg === 'HS256' ? { secret: publicText } : { publicKey: publicText };
    return auth({ issuer, audience, tokenSigningAlg, ...key });
  },

  '@node-rs/jsonwebtoken': (keys) => withRust(keys, fromSync, rust.verifySync),
  '@node-rs/jsonwebtoken, async': (keys) => withRust(keys, fromAsync, rust.verify),

  // The least work for a returning token if the cache stores no tokens: hash, check expiry, copy claims.
  'hashed cache alone': (keys, cache) => {
    if (!cache) return undefined;
    const known = new Map();
    return fromSync((token) => {
      const digest = crypto.hash('sha256', token, 'binary');
      let claims = known.get(digest);
      if (!claims) known.set(digest, (claims = jose.decodeJwt(token)));
      if (claims.exp * 1000 <= Date.now()) throw new Error('expired');
      return { ...claims, roles: [...claims.roles] };
    });
  },

  // The least work for a new token: the signature alone, with no JSON and no claims.
  'node:crypto alone': ({ publicKey, algorithm }) => {
    const key = { key: publicKey, dsaEncoding: 'ieee-p1363' };
    const hash = algorithm === 'EdDSA' ? null : 'sha256';
    return (req, res, next, inFlight) => {
      const token = bearer(req);
      const dot = token.lastIndexOf('.');
      const [input, signature] = [token.slice(0, dot), token.slice(dot + 1)];
      const done = (error, isGood) => next(isGood ? undefined : 'refused');
      if (algorithm === 'HS256') {
        const mac = crypto.createHmac(hash, publicKey).update(input).digest('base64url');
        return done(null, mac === signature);
      }
      const check = [hash, Buffer.from(input), key, Buffer.from(signature, 'base64url')];
      return inFlight > 1 ? crypto.verify(...check, done) : done(null, crypto.verify(...check));
    };
  },
};

/** The named contenders, or all, that have this algorithm. `cache` turns fast-jwt's on. */
async function makeGuards(keys, { cache = false, names = Object.keys(GUARDS) }) {
  const guards = {};
  for (const name of names) {
    const guard = await GUARDS[name](keys, cache);
    if (guard) guards[name] = guard;
  }
  return guards;
}

/** jwtgate with each source of keys. */
function guardsByKeySource({ publicKey, publicText, algorithm }) {
  const fetch = async () => Response.json(publicSet(publicKey));
  return {
    'fixed key': ours(publicText, algorithm),
    'key getter': ours(() => publicText, algorithm),
    ...(algorithm !== 'HS256' && {
      'remote set': ours(remoteKeys(`${issuer}jwks`, { fetch }), algorithm),
    }),
  };
}

module.exports = { guardsByKeySource, makeGuards };
