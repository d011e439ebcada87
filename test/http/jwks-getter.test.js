const express = require('express');
const request = require('supertest');
const { createSigner, createVerifier, jwksEndpoint, JwtError, remoteKeys } = require('jwtgate');
const { listen } = require('../support/http');
const { jwk, keysFor, pem, secret } = require('../support/keys');
const { captureWarnings, verdict } = require('../support/tokens');

const secretJwk = { kty: 'oct', k: secret };
const named = (name) => ({ key: keysFor('ES256', name).privateKey, keyId: name });
const endpoint = (key, options) => jwksEndpoint({ key, algorithm: 'ES256', ...options });
const fetchFrom = (route, path = '/') => request(route).get(path);
const idsFrom = async (...target) =>
  (await fetchFrom(...target).expect(200)).body.keys.map(({ kid }) => kid);

let warnings;
beforeEach(() => {
  warnings = captureWarnings();
});

test.each([
  ['a getter', (value) => value],
  ['an async getter', async (value) => value],
])('%s publishes each step of a rotation at once', async (_, give) => {
  let keys;
  const route = endpoint(() => give(keys));
  for (const names of [['old'], ['old', 'new'], ['new', 'old'], ['new']]) {
    keys = names.map(named);
    expect(await idsFrom(route)).toEqual(names);
  }
});

test('a list that is changed in place is read again', async () => {
  const keys = [named('old')];
  const route = endpoint(() => keys);
  await idsFrom(route);
  Object.assign(keys[0], named('new'));
  expect(await idsFrom(route)).toEqual(['new']);
});

test('the response is the same as for a fixed key', async () => {
  const key = pem(keysFor('ES256').privateKey);
  const { text } = await fetchFrom(endpoint(key));
  await fetchFrom(endpoint(() => key))
    .expect('Cache-Control', 'public, max-age=300')
    .expect(200, text);
});

test('another service verifies the tokens of a signer with the same getter', async () => {
  const jwt = { key: () => [keysFor('ES256').privateKey], algorithm: 'ES256' };
  const { url } = await listen(jwksEndpoint(jwt));
  const verify = createVerifier({ ...jwt, key: remoteKeys(url), issuer: false, audience: false });
  expect(await verdict(verify(await createSigner(jwt)({})))).toBe('ok');
});

test('the getter gets the request', async () => {
  const route = endpoint((req) => named(req.params.tenant));
  const app = express().get('/:tenant', route);
  expect([await idsFrom(app, '/a'), await idsFrom(app, '/b')]).toEqual([['a'], ['b']]);
});

test('the getter is called for GET and HEAD, but not at start-up or for other methods', async () => {
  const getter = jest.fn(() => named('a'));
  const route = endpoint(getter);
  await request(route).post('/').expect(405);
  expect(getter).not.toHaveBeenCalled();
  await request(route).head('/').expect(200);
  expect(getter).toHaveBeenCalledTimes(1);
});

test('gaps in a list are skipped', async () => {
  expect(await idsFrom(endpoint(() => [undefined, named('a'), null, '']))).toEqual(['a']);
});

describe.each(['RS256', 'ES256', 'EdDSA'])('of an %s private key', (algorithm) => {
  test.each([
    ['a KeyObject', (key) => key],
    ['PEM', (key, algorithm) => ({ key: pem(key), algorithm })],
    ['a JWK', (key) => jwk(key)],
    ['a key set with a secret', (key) => ({ keys: [jwk(key), secretJwk] })],
  ])('as %s, only the public half is published', async (_, write) => {
    const { privateKey, publicKey } = keysFor(algorithm);
    const route = endpoint(() => [secretJwk, write(privateKey, algorithm)], {
      algorithm: ['HS256', algorithm],
    });
    expect((await fetchFrom(route)).body).toEqual({
      keys: [jwk(publicKey, { kid: expect.any(String), use: 'sig', alg: algorithm })],
    });
  });
});

describe('a getter that gives no keys', () => {
  const throwing = (thrown) => () => {
    throw thrown;
  };

  test.each([
    ['throws', throwing(new Error(secret))],
    ['throws undefined', throwing(undefined)],
    ['rejects', () => Promise.reject(new Error(secret))],
    ['returns undefined', () => undefined],
    ['resolves to null', async () => null],
    ['returns an empty list', () => []],
    ['returns only gaps', () => [undefined, '']],
    ['returns an empty key set', () => ({ keys: [] })],
    ['returns only a secret', () => secretJwk],
    ['returns a remote key set', () => [named('a'), remoteKeys('https://keys.test/')]],
    ['returns a key for another algorithm', () => keysFor('EdDSA').privateKey],
    ['returns a broken key beside a good one', () => [named('a'), { kty: 'EC' }]],
  ])('because it %s gets a 503 that nobody keeps', async (_, failing) => {
    const working = () => named('a');
    const getter = jest.fn(working).mockImplementationOnce(working).mockImplementationOnce(failing);
    const route = endpoint(getter, { algorithm: ['HS256', 'ES256'] });
    await idsFrom(route);

    const { body, text } = await fetchFrom(route).expect(503).expect('Cache-Control', 'no-store');
    expect(body.error).toBe('keys_unavailable');
    expect(text).not.toContain(secret);
    expect(await idsFrom(route)).toEqual(['a']);
  });

  test("gets no-store even if the app has set the key set's cache time", async () => {
    const route = endpoint(() => undefined);
    const app = express().use((req, res) => route(req, res.set('Cache-Control', 'max-age=3600')));
    await fetchFrom(app).expect(503).expect('Cache-Control', 'no-store');
  });

  test('warns once for an outage', async () => {
    const route = endpoint(throwing(new Error('The vault is sealed.')));
    await fetchFrom(route).expect(503);
    await fetchFrom(route).expect(503);
    expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining('sealed')]);
  });

  test('may throw a JwtError of its own', async () => {
    await fetchFrom(endpoint(throwing(new JwtError('forbidden')))).expect(403);
  });
});
