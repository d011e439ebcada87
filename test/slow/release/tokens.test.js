const { randomBytes } = require('node:crypto');
const express = require('express');
const request = require('supertest');
const { get, guarded, listen } = require('../../support/http');
const { ALGORITHMS, HAS_ML_DSA, keyPair, keysFor, ML_DSA } = require('../../support/keys');
const { describeWithRelease } = require('../support/release');
const { testClock } = require('../../support/tokens');
const { bothDirections, bySecret } = require('./deploy');

const CLAIMS = { sub: 'Zoë 🔑', scope: 'read write', org: { id: 7, tags: ['a', null] } };

function sharedKey(bytes) {
  const key = randomBytes(bytes);
  return { privateKey: key, publicKey: key };
}

const ENCRYPTIONS = [
  ['dir', 'A256GCM', sharedKey(32)],
  ['dir', 'A256CBC-HS512', sharedKey(64)],
  ['A128KW', 'A128CBC-HS256', sharedKey(16)],
  ['A192GCMKW', 'A192GCM', sharedKey(24)],
  ['RSA-OAEP-256', 'A192CBC-HS384', keyPair('RSA')],
  ['ECDH-ES', 'A128GCM', keyPair('P-256')],
  ['ECDH-ES+A256KW', 'A256GCM', keyPair('X25519')],
];

describeWithRelease('access tokens', (release) => {
  const later = release.isAtLeast('0.2.0') ? ['ES256K', ...(HAS_ML_DSA ? ML_DSA : [])] : [];

  describe.each(bothDirections(release))('%s', (_, maker, taker) => {
    const { authenticate, createSigner } = maker.require('jwtgate');
    const { jwksEndpoint, jwtMiddleware, remoteKeys } = taker.require('jwtgate');

    async function expectOpens(token, guardOptions, claims = CLAIMS) {
      const { body } = await get(guarded(jwtMiddleware(guardOptions)), token).expect(200);
      expect(body.user).toMatchObject(claims);
    }

    test.each([...ALGORITHMS, 'Ed25519', ...later])('signed with %s', async (algorithm) => {
      const { privateKey, publicKey } = keysFor(algorithm);
      const token = await createSigner({ key: privateKey, algorithm })(CLAIMS);
      await expectOpens(token, { key: publicKey, algorithm });
    });

    test.each(ENCRYPTIONS)('encrypted with %s and %s', async (algorithm, encryption, keys) => {
      const jwe = { algorithm, encryption };
      const encrypt = maker.require('jwtgate/jwe').encrypter({ ...jwe, key: keys.publicKey });
      const decrypt = taker.require('jwtgate/jwe').decrypter({ ...jwe, key: keys.privateKey });
      const token = await createSigner({ ...bySecret, encrypt })(CLAIMS);
      await expectOpens(token, { ...bySecret, decrypt });
    });

    test('from the login route, with an issuer and an audience, until they expire', async () => {
      const clock = testClock();
      const jwt = { ...bySecret, issuer: 'https://id.test', audience: 'api', now: clock.now };
      const login = authenticate({ ...jwt, auth: () => true, claims: () => CLAIMS });
      const { body } = await request(express().post('/', login))
        .post('/')
        .send({ email: 'ada', password: 'right' });
      clock.advance(body.expires_in - 1);
      await expectOpens(body.access_token, jwt, { ...CLAIMS, iss: jwt.issuer, aud: 'api' });
      clock.advance(1);
      await get(guarded(jwtMiddleware(jwt)), body.access_token).expect(401, /token_expired/);
    });

    test('whose key a getter finds by its id', async () => {
      const { privateKey, publicKey } = keysFor('ES256');
      const token = await createSigner({ key: privateKey, algorithm: 'ES256', keyId: 'a' })(CLAIMS);
      const key = ({ header }) => (header.kid === 'a' ? publicKey : null);
      await expectOpens(token, { key, algorithm: 'ES256' });
    });

    test('whose key is in a key set that the other build publishes', async () => {
      const jwt = { key: keysFor('ES256').privateKey, algorithm: 'ES256' };
      const { url } = await listen(jwksEndpoint(jwt));
      const token = await createSigner(jwt)(CLAIMS);
      await expectOpens(token, { ...jwt, key: remoteKeys(url), issuer: false, audience: false });
    });
  });
});
