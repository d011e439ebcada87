// Node with the quirks of Cloudflare's workerd. test/slow/integrations runs the real one.
const real = jest.requireActual('node:crypto');

/** As workerd, refuses a KeyObject beside options, and ignores RSA's padding. */
const likeWorkerd =
  (call) =>
  (hash, data, key, ...rest) => {
    if (key.key instanceof real.KeyObject) {
      throw Object.assign(new TypeError('no KeyObject here'), { code: 'ERR_INVALID_ARG_TYPE' });
    }
    const given = key.padding ? { ...key, padding: undefined, saltLength: undefined } : key;
    return call(hash, data, given, ...rest);
  };

function loadAs(userAgent) {
  jest.resetModules();
  jest.doMock('node:crypto', () => ({
    ...real,
    sign: likeWorkerd(real.sign),
    verify: likeWorkerd(real.verify),
    generateKeyPairSync() {
      throw new Error('unsupported');
    },
  }));
  Object.defineProperty(globalThis, 'navigator', { value: { userAgent }, configurable: true });
  return require('jwtgate');
}

const onNode = require('jwtgate');
const { jwk, keysFor } = require('../support/keys');

describe.each(['Cloudflare-Workers', 'Node.js/24'])('where the runtime says it is %s', (name) => {
  const there = loadAs(name);

  test.each(['RS256', 'PS256', 'PS512', 'ES256', 'ES384', 'EdDSA'])(
    '%s tokens pass to and from Node',
    async (algorithm) => {
      const options = { key: keysFor(algorithm).privateKey, algorithm };
      for (const [from, to] of [
        [onNode, there],
        [there, onNode],
      ]) {
        const token = await from.createSigner(options)({ sub: 'ada' });
        expect((await to.createVerifier(options)(token)).claims.sub).toBe('ada');
      }
    },
  );

  test('an RS256 signature does not pass for PS256', async () => {
    const options = { key: keysFor('PS256').privateKey, algorithm: 'PS256' };
    const input = (await onNode.createSigner(options)({})).replace(/\.[^.]*$/, '');
    const signature = real.sign('sha256', Buffer.from(input), options.key).toString('base64url');
    await expect(there.createVerifier(options)(`${input}.${signature}`)).rejects.toMatchObject({
      code: 'signature_invalid',
    });
  });
});

describe('on workerd', () => {
  const there = loadAs('Cloudflare-Workers');

  test('an algorithm that it lacks stops the start-up', () => {
    expect(() => there.createVerifier({ key: 'any', algorithm: 'ES256K' })).toThrow(
      'ES256K is not supported by Cloudflare-Workers',
    );
  });

  test('a CryptoKey that is not extractable stops the start-up', async () => {
    const scheme = { name: 'ECDSA', namedCurve: 'P-256' };
    const { privateKey } = await real.webcrypto.subtle.generateKey(scheme, false, ['sign']);
    expect(() => there.createSigner({ key: privateKey, algorithm: 'ES256' })).toThrow(
      'not extractable',
    );
  });

  test('a fetch of keys that died with its request is made again', async () => {
    const { privateKey, publicKey } = keysFor('ES256');
    const rules = { algorithm: 'ES256', issuer: 'id', audience: 'api' };
    const token = await onNode.createSigner({ key: privateKey, ...rules })({ sub: 'ada' });
    const late = {};
    const fetch = jest
      .fn(async () => Response.json({ keys: [jwk(publicKey)] }))
      .mockImplementationOnce(() => new Promise((resolve) => (late.resolve = resolve)));
    // The first fetch gets no pulse.
    jest.spyOn(global, 'setInterval').mockReturnValueOnce(undefined);
    const key = there.remoteKeys('https://id.test/keys', { fetch });
    const verify = there.createVerifier({ key, ...rules });

    expect((await verify(token)).claims.sub).toBe('ada');
    late.resolve(Response.json({ keys: [] }));
    await new Promise((resolve) => setTimeout(resolve, 20));
    expect((await verify(token)).claims.sub).toBe('ada');
    expect(fetch).toHaveBeenCalledTimes(2);
  });
});
