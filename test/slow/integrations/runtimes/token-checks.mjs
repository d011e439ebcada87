// Algorithms, remote keys and bound tokens, against fetch-app.mjs. Node is the other party.
import assert from 'node:assert/strict';
import {
  generateKeyPairSync,
  hash,
  randomBytes,
  randomUUID,
  sign,
  X509Certificate,
} from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { rootCertificates } from 'node:tls';
import { createSigner, createVerifier } from 'jwtgate';
import { decrypter, encrypter } from 'jwtgate/jwe';
import { bearer, expectAnswer, postJson, send } from './requests.mjs';

function pair(type, options) {
  const { privateKey, publicKey } = generateKeyPairSync(type, options);
  const key = privateKey.export({ format: 'pem', type: 'pkcs8' });
  return { key, jwk: type === 'rsa-pss' ? undefined : publicKey.export({ format: 'jwk' }) };
}

const hs256 = { key: process.env.JWT_SECRET, algorithm: 'HS256' };
const secret = (bytes) => ({ key: { kty: 'oct', k: randomBytes(bytes).toString('base64url') } });
const rsa = pair('rsa', { modulusLength: 2048 });
const KEYS = {
  HS512: secret(64),
  RS256: rsa,
  RS512: rsa,
  PS256: rsa,
  PS512: rsa,
  ES256: pair('ec', { namedCurve: 'P-256' }),
  ES384: pair('ec', { namedCurve: 'P-384' }),
  ES512: pair('ec', { namedCurve: 'P-521' }),
  EdDSA: pair('ed25519'),
};

const ask = async (path, body) => (await (await postJson(path, body)).json()).result;
const digest = (data) => hash('sha256', data, 'base64url');

/** A token that Node signs with the given options of RSA, whatever its header says. */
async function signedWith(algorithm, options) {
  const input = (await createSigner({ key: rsa.key, algorithm })({})).replace(/\.[^.]*$/, '');
  const signature = sign('sha256', Buffer.from(input), { key: rsa.key, ...options });
  return `${input}.${signature.toString('base64url')}`;
}

export default {
  async signatures() {
    for (const [algorithm, { key, jwk = key }] of Object.entries(KEYS)) {
      const verifying = { key: jwk, algorithm };
      const theirs = await ask('/sign', { key, algorithm });
      assert.equal((await createVerifier(verifying)(theirs)).claims.sub, 'ada');
      const token = await createSigner({ key, algorithm })({ sub: 'ada' });
      assert.equal(await ask('/verify', { ...verifying, token }), 'ada');
      const altered = token.replace(/\..*\./, `.${theirs.split('.')[1]}.`);
      assert.equal(await ask('/verify', { ...verifying, token: altered }), 'signature_invalid');
    }
  },

  async 'wrong padding'() {
    const pss = { padding: 6, saltLength: 32 };
    for (const [algorithm, options] of [
      ['PS256', {}],
      ['PS256', { ...pss, saltLength: 0 }],
      ['RS256', pss],
    ]) {
      const token = await signedWith(algorithm, options);
      assert.equal(await ask('/verify', { key: rsa.jwk, algorithm, token }), 'signature_invalid');
    }
  },

  async encryption() {
    const keys = {
      dir: secret(32),
      A256KW: secret(32),
      'RSA-OAEP-256': rsa,
      'ECDH-ES': KEYS.ES256,
    };
    for (const [algorithm, { key }] of Object.entries(keys)) {
      const jwe = { key, algorithm, encryption: 'A256GCM' };
      const verify = createVerifier({ ...hs256, decrypt: decrypter(jwe) });
      assert.equal((await verify(await ask('/sign', { ...hs256, jwe }))).claims.sub, 'ada');
      const token = await createSigner({ ...hs256, encrypt: encrypter(jwe) })({ sub: 'ada' });
      assert.equal(await ask('/verify', { ...hs256, jwe, token }), 'ada');
    }
  },

  async 'remote keys'() {
    const algorithms = ['RS256', 'ES256', 'EdDSA'];
    const keys = algorithms.map((name) => KEYS[name].jwk);
    const provider = createServer((req, res) =>
      setTimeout(() => res.end(JSON.stringify({ keys })), 200),
    );
    await once(provider.listen(new URL(process.env.PROVIDER_URL).port, '127.0.0.1'), 'listening');
    const visit = async (algorithm) => {
      const options = { key: KEYS[algorithm].key, algorithm, issuer: 'provider', audience: 'api' };
      const headers = bearer(await createSigner(options)({ sub: 'ada' }));
      await expectAnswer(send('/remote', { headers }), '200 ada');
    };
    // The second round starts a background fetch, which workerd cancels. The third needs new keys.
    for (const pauseMs of [0, 1000, 1200]) {
      await sleep(pauseMs);
      await Promise.all(algorithms.map(visit));
    }
  },

  async introspection() {
    const answer = { token_type: 'Bearer', aud: 'api', sub: 'ada' };
    const provider = createServer(async (req, res) => {
      const active = (await req.toArray()).join('').startsWith('token=good');
      setTimeout(() => res.end(JSON.stringify({ ...answer, active })), 50);
    });
    await once(provider.listen(8789, '127.0.0.1'), 'listening');
    const visit = (token, expected) =>
      expectAnswer(send('/opaque', { headers: bearer(token) }), expected);
    await Promise.all(['good-a', 'good-a', 'good-b'].map((token) => visit(token, '200 ada')));
    assert.equal(await ask('/last-decision', {}), 'passed');
    await visit('bad', '401 token_revoked');
    assert.equal(await ask('/last-decision', {}), 'refused');
  },

  async 'forward auth'() {
    const described = { method: 'POST', uri: '/', host: 'app.test', proto: 'https' };
    const headers = Object.fromEntries(
      Object.entries(described).map(([part, value]) => [`x-forwarded-${part}`, value]),
    );
    await expectAnswer(send('/auth', { headers }), '401 token_missing');
    Object.assign(headers, bearer(await createSigner(hs256)({ sub: 'ada' })));
    assert.equal((await send('/auth', { headers })).headers.get('x-user'), 'ada');
  },

  async DPoP() {
    const { key, jwk } = KEYS.ES256;
    const jkt = digest(JSON.stringify(jwk, ['crv', 'kty', 'x', 'y']));
    const token = await createSigner(hs256)({ sub: 'ada', cnf: { jkt } });
    const prove = createSigner({ key, algorithm: 'ES256', header: { typ: 'dpop+jwt', jwk } });
    const claims = { htm: 'GET', htu: 'https://api.test/bound', ath: digest(token) };
    const headersWith = async (nonce) => ({
      authorization: `DPoP ${token}`,
      dpop: await prove({ ...claims, jti: randomUUID(), nonce }),
    });
    const visit = (headers, expected) => expectAnswer(send('/bound', { headers }), expected);

    const challenge = await visit(await headersWith(), '401 nonce_required');
    const headers = await headersWith(challenge.headers.get('dpop-nonce'));
    await visit(headers, '200 ada');
    await visit(headers, '401 proof_invalid');
  },

  async certificates() {
    const [own, other] = rootCertificates.map((pem) => new X509Certificate(pem).raw);
    const token = await createSigner(hs256)({ sub: 'ada', cnf: { 'x5t#S256': digest(own) } });
    const showing = (der) =>
      send('/bound', {
        headers: { ...bearer(token), 'client-cert': `:${der.toString('base64')}:` },
      });
    await expectAnswer(showing(own), '200 ada');
    assert.equal((await showing(other)).status, 401);
  },

  async 'rare keys work or stop the start-up'() {
    for (const [algorithm, { key }] of [
      ['ES256K', pair('ec', { namedCurve: 'secp256k1' })],
      ['EdDSA', pair('ed448')],
      ['PS256', pair('rsa-pss', { modulusLength: 2048 })],
    ]) {
      const token = await createSigner({ key, algorithm })({ sub: 'ada' });
      assert.match(
        await ask('/verify', { key, algorithm, token }),
        /^ada$|^ConfigError: .*(is not supported by|cannot read)/,
      );
    }
  },
};
