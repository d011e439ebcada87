// Clients that hold a key or a certificate. They use none of jwtgate's code, and make any mistake.
const { constants, createHash, randomUUID, sign, X509Certificate } = require('node:crypto');
const { once } = require('node:events');
const https = require('node:https');
const request = require('supertest');
const { jwk, keyPair, keysFor, pem } = require('../support/keys');
const { openssl } = require('../support/openssl');
const { craft, encode } = require('../support/tokens');

const BASE = 'https://api.test';

const sha256 = (data) => createHash('sha256').update(data).digest('base64url');
const tokenWith = (claims) => craft({ sub: 'ada', exp: 4e9, ...claims });

function thumbprintOf({ alg, crv, e, kty, n, pub, x, y }) {
  return sha256(JSON.stringify({ alg: pub && alg, crv, e, kty, n, pub, x, y }));
}

function signWith(alg, key, input) {
  const pss = alg.startsWith('PS') && {
    padding: constants.RSA_PKCS1_PSS_PADDING,
    saltLength: constants.RSA_PSS_SALTLEN_DIGEST,
  };
  const hash = /^[ERP]S/.test(alg) ? `sha${alg.slice(2, 5)}` : null;
  return encode(sign(hash, Buffer.from(input), { key, dsaEncoding: 'ieee-p1363', ...pss }));
}

/** A client with a DPoP key and a token bound to it. Its proofs are for `GET BASE/` unless told. */
function dpopClient({ alg = 'ES256', keys = keysFor(alg), now = Date.now, claims } = {}) {
  const publicJwk = jwk(keys.publicKey);
  const jkt = thumbprintOf(publicJwk);
  const client = {
    jkt,
    publicJwk,
    token: tokenWith({ ...claims, cnf: { jkt, ...claims?.cnf } }),
    proof(changes, header) {
      const iat = Math.floor(now() / 1000);
      const usual = { jti: randomUUID(), htm: 'GET', htu: `${BASE}/`, ath: sha256(client.token) };
      const parts = [
        { typ: 'dpop+jwt', alg, jwk: publicJwk, ...header },
        { ...usual, iat, ...changes },
      ];
      const input = parts.map(encode).join('.');
      return `${input}.${signWith(alg, keys.privateKey, input)}`;
    },
    headers: (proof = client.proof()) => ({ authorization: `DPoP ${client.token}`, dpop: proof }),
    get: (app, proof, path = '/') => request(app).get(path).set(client.headers(proof)),
  };
  return client;
}

const identities = new Map();

/** A self-signed certificate for 127.0.0.1, and its key. The same name gives the same one. */
function identity(name) {
  if (!identities.has(name)) {
    const { privateKey } = keyPair('P-256', name);
    const command = `req -x509 -subj /CN=${name} -addext subjectAltName=IP:127.0.0.1 -key KEY`;
    const cert = openssl(command, privateKey).toString();
    const der = new X509Certificate(cert).raw;
    identities.set(name, { key: pem(privateKey), cert, der, x5t: sha256(der) });
  }
  return identities.get(name);
}

/** Runs `use` with the URL of an HTTPS server that asks for, but does not judge, a certificate. */
async function withTls(handler, use, createServer = https.createServer) {
  const { key, cert } = identity('server');
  const options = { key, cert, requestCert: true, rejectUnauthorized: false };
  const server = createServer(options, handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  try {
    await use(`https://127.0.0.1:${server.address().port}`);
  } finally {
    server.close();
    server.closeAllConnections?.();
  }
}

/** A request over TLS, with the certificate of this name or with none. */
function overTls(url, name, method = 'get', path = '/') {
  const pending = request(url)[method](path).ca(identity('server').cert);
  return name ? pending.key(identity(name).key).cert(identity(name).cert) : pending;
}

/** 'ok', or the code of the refusal and the error in its challenge. */
function outcomeOf({ ok, body, headers }) {
  const error = /error="(\w+)"/.exec(headers['www-authenticate'])?.[1];
  return ok ? 'ok' : [body.error ?? body.passedOn.name, error].filter(Boolean).join(' ');
}

module.exports = {
  BASE,
  dpopClient,
  identity,
  outcomeOf,
  overTls,
  sha256,
  thumbprintOf,
  tokenWith,
  withTls,
};
