const { createVerifier, discoverKeys, remoteKeys } = require('jwtgate');
const { json, keySet, published, signedWith, startProvider } = require('../../support/provider');
const { captureWarnings, craft, mistake, refusal } = require('../../support/tokens');
const { testClock, verdict } = require('../../support/tokens');

const OPENID = '/.well-known/openid-configuration';
const OAUTH = '/.well-known/oauth-authorization-server';
const rules = { algorithm: 'ES256', audience: false };

beforeEach(() => void captureWarnings());

async function providerAt(path, documentPath, changes) {
  const provider = await startProvider((req, res) => {
    if (req.url === '/keys') return keySet('a')(req, res);
    if (req.url !== documentPath) return res.writeHead(404).end();
    json({ issuer: provider.issuer, jwks_uri: `${provider.url}/keys`, ...changes })(req, res);
  });
  return Object.assign(provider, { issuer: provider.url + path });
}

test.each([
  ['', OPENID],
  ['/', OPENID],
  ['/realms/a', `/realms/a${OPENID}`],
  ['/realms/a/', `/realms/a${OPENID}`],
  ['/realms/a', `${OAUTH}/realms/a`],
  ['/realms/a/', `${OPENID}/realms/a`],
])('an issuer with the path %j is found at %s', async (path, documentPath) => {
  const { issuer } = await providerAt(path, documentPath);
  const verify = createVerifier({ ...rules, key: discoverKeys(issuer) });
  expect(await verdict(verify(await signedWith('a', { iss: issuer })))).toBe('ok');
  expect(await verdict(verify(await signedWith('b', { iss: issuer })))).toBe('key_not_found');
});

test.each([
  [OPENID, { issuer: 'https://other.test' }, /names the issuer "https:\/\/other.test", but must/],
  [OPENID, { issuer: undefined }, /names no issuer/],
  [OPENID, { jwks_uri: undefined }, /has no jwks_uri/],
  ['/none', {}, /configuration answered with status 404, and .*server answered with status 404/],
])('a document at %s with %j is refused', async (path, changes, detail) => {
  const { issuer, requests } = await providerAt('', path, changes);
  expect((await refusal(discoverKeys(issuer).preload())).detail).toMatch(detail);
  expect(requests).not.toContain('/keys');
});

describe.each([OAUTH, OPENID])('the document at %s/a', (prefix) => {
  test.each([
    ['an error', () => ({ error: 'not found' })],
    ['null', () => null],
    ['no jwks_uri', (issuer) => ({ issuer })],
    ["another issuer's", () => ({ issuer: 'https://other.test', jwks_uri: '/other' })],
  ])('is found where every other address answers 200 with %s', async (_, otherwise) => {
    const provider = await startProvider((req, res) => {
      if (req.url === '/keys') return keySet('a')(req, res);
      json(req.url === `${prefix}/a` ? { issuer, jwks_uri: '/keys' } : otherwise(issuer))(req, res);
    });
    const issuer = `${provider.url}/a`;
    const verify = createVerifier({ ...rules, key: discoverKeys(issuer) });
    expect(await verdict(verify(await signedWith('a', { iss: issuer })))).toBe('ok');
    expect(provider.requests).not.toContain('/other');
  });
});

test.each([
  ['', [OPENID, OAUTH]],
  ['/a', [`/a${OPENID}`, `${OAUTH}/a`, `${OPENID}/a`]],
])('for the path %j each address is asked once, and the error names all', async (path, asked) => {
  const { url, requests } = await startProvider(json({ error: 'not found' }));
  const { detail } = await refusal(discoverKeys(url + path).preload());
  expect(requests).toEqual(asked);
  for (const one of asked) expect(detail).toContain(`${url}${one} names no issuer`);
});

test.each([
  ['is down', () => (req, res) => res.writeHead(503).end(), 'status 503'],
  ['points to HTTP', (issuer) => json({ issuer, jwks_uri: 'http://keys.test/' }), 'not HTTPS'],
])('if the first address %s, a neighbour is not advised', async (_, answerFor, cause) => {
  const { url } = await startProvider((req, res) =>
    (req.url === `/a${OPENID}` ? answerFor(`${url}/a`) : json({ issuer: url, jwks_uri: '/keys' }))(
      req,
      res,
    ),
  );
  const { detail } = await refusal(discoverKeys(`${url}/a`).preload());
  expect(detail).toContain(cause);
  expect(detail).not.toContain('remoteKeys');
});

test('a final slash is named after another fault too', async () => {
  const { url } = await startProvider((req, res) =>
    req.url === OPENID
      ? res.writeHead(403).end()
      : json({ issuer: `${url}/`, jwks_uri: '/keys' })(req, res),
  );
  expect((await refusal(discoverKeys(url).preload())).detail).toContain('final slash');
});

test('a final slash is named without asking further', async () => {
  const { url, requests } = await startProvider((req, res) =>
    json({ issuer: `${url}/`, jwks_uri: '/keys' })(req, res),
  );
  expect((await refusal(discoverKeys(url).preload())).detail).toContain('final slash');
  expect(requests).toEqual([OPENID]);
});

test('a `fetch` that caches by default, as in Next.js, keeps no document, redirect or key', async () => {
  let [address, name] = ['/one', 'a'];
  const { url } = await startProvider((req, res) => {
    if (req.url === OPENID) return json({ issuer: url, jwks_uri: address })(req, res);
    if (req.url === address) return res.writeHead(302, { location: '/keys' }).end();
    if (req.url === '/keys') return keySet(name)(req, res);
    res.writeHead(404).end();
  });
  const kept = new Map();
  const caching = async (target, init) => {
    if (init.cache === 'no-store') return fetch(target, init);
    if (!kept.has(target)) kept.set(target, await fetch(target, { redirect: 'manual' }));
    return kept.get(target).clone();
  };
  const clock = testClock();
  jest.spyOn(Date, 'now').mockImplementation(clock.now);
  const verify = createVerifier({ ...rules, key: discoverKeys(url, { fetch: caching }) });
  const token = await signedWith('a', { iss: url, exp: 4e9 });
  expect(await verdict(verify(token))).toBe('ok');
  [address, name] = ['/two', 'b'];
  clock.advance(601);
  expect(await verdict(verify(token))).toBe('key_not_found');
});

describe('a document that names another issuer gets a cure that works', () => {
  const detailFor = async (issuer) => (await refusal(discoverKeys(issuer).preload())).detail;
  const check = async (options, iss) =>
    verdict(createVerifier({ ...rules, ...options })(await signedWith('a', { iss })));

  test.each([
    ['/', ''],
    ['', '/'],
  ])('where it ends in %j and ours in %j', async (theirs, ours) => {
    const { url, issuer } = await providerAt(theirs, OPENID);
    const [, advised] = /final slash: write discoverKeys\("(.*)"\)/.exec(
      await detailFor(url + ours),
    );
    expect(await check({ key: discoverKeys(advised) }, issuer)).toBe('ok');
  });

  test('where it lies under a policy, as at Azure AD B2C', async () => {
    const path = '/contoso.onmicrosoft.com/B2C_1_signin/v2.0';
    const provider = await providerAt('/775527ff/v2.0/', path + OPENID);
    const detail = await detailFor(provider.url + path);
    const [, url, issuer] = /key: remoteKeys\("(.*)"\), issuer: "(.*)" }/.exec(detail);
    expect(await check({ key: remoteKeys(url), issuer }, provider.issuer)).toBe('ok');
    expect(await detailFor(provider.issuer)).toMatch(
      /404. If .* pass the "jwks_uri" in it to remoteKeys/,
    );
  });

  test('also from a request, which causes no fetch', async () => {
    const provider = await startProvider();
    const verify = createVerifier({ ...rules, key: discoverKeys(`${provider.url}/B2C_1_a/v2.0`) });
    const detailOf = async (iss) => (await refusal(verify(await signedWith('a', { iss })))).detail;
    expect(await detailOf(`${provider.url}/775527ff/v2.0/`)).toMatch(
      /expected .* B2C, pass the "jwks_uri" in it to remoteKeys, and set `issuer`/,
    );
    for (const iss of ['https://other.test/', `${provider.url}/B2C_1_a/v2.0/`]) {
      expect(await detailOf(iss)).not.toContain('remoteKeys');
    }
    expect(provider.requests).toEqual([]);
  });

  test("where it is a template, as at Entra's common address", async () => {
    const provider = await startProvider((req, res) => {
      if (req.url === '/keys') return keySet('a')(req, res);
      const tenant = req.url.split('/')[1].replace('common', '{tenantid}');
      json({ issuer: `${provider.url}/${tenant}/v2.0`, jwks_uri: '/keys' })(req, res);
    });
    const detail = await detailFor(`${provider.url}/common/v2.0`);
    const [, template] = /the issuer "(.*?)".*your tenant's id filled in/.exec(detail);
    const issuer = template.replace('{tenantid}', 'ours');
    expect(await check({ key: discoverKeys(issuer) }, issuer)).toBe('ok');
  });
});

test("the keys serve that issuer's tokens alone, and another's cause no fetch", async () => {
  const { issuer, requests } = await providerAt('', OPENID);
  const key = discoverKeys(issuer);
  for (const more of [
    { key },
    { key, issuer: false },
    { key: () => key },
    { issuers: [{ issuer, key }] },
  ]) {
    const verify = createVerifier({ ...rules, ...more });
    expect(await refusal(verify(await signedWith('a', { iss: `${issuer}/` })))).toMatchObject({
      detail: expect.stringContaining('differ only by a final slash'),
      failures: [{ claim: 'iss', code: 'claim_invalid' }],
    });
    for (const iss of [undefined, [issuer]]) {
      expect(await verdict(verify(craft({ iss }, { alg: 'ES256' })))).toBe('claim_invalid');
    }
  }
  expect(requests).toEqual([]);
  const beside = [key, remoteKeys(`${issuer}/keys`)];
  expect(mistake(() => createVerifier({ ...rules, key: beside }))).toMatch(
    /`issuer` must be given/,
  );
});

describe('HTTPS never drops to HTTP', () => {
  const redirect = (location, status = 302) =>
    new Response(null, { status, headers: { location } });
  const document = (issuer, jwks_uri) => Response.json({ issuer, jwks_uri });
  const followed = (url) =>
    Object.defineProperties(document('https://id.test', 'https://id.test/keys'), {
      redirected: { value: true },
      url: { value: url },
    });

  test.each([
    ['by jwks_uri', 'https://id.test', () => document('https://id.test', 'http://id.test/keys')],
    ['by redirect', 'https://id.test', () => redirect('http://id.test/keys')],
    ['to loopback', 'https://id.test', () => redirect('http://127.0.0.1/keys')],
    ['inside a custom fetch', 'https://id.test', () => followed('http://id.test/keys')],
    ['from loopback outwards', 'http://localhost', () => redirect('http://id.test/keys')],
  ])('%s', async (_, issuer, answer) => {
    const fetch = jest.fn(async () => answer());
    const allowHttp = issuer.startsWith('https') || undefined;
    const error = await refusal(discoverKeys(issuer, { fetch, allowHttp }).preload());
    expect(error.detail).toMatch(/points to http:\S+keys, which is not HTTPS/);
    expect(fetch.mock.calls.filter(([url]) => url.endsWith('keys'))).toEqual([]);
  });

  test.each([301, 302, 303, 307, 308])(
    'three %i redirects within HTTPS are followed',
    async (status) => {
      const fetch = async (url) => {
        const left = Number(url.at(-1));
        return left ? redirect(`/${left - 1}`, status) : Response.json({ keys: [published('a')] });
      };
      expect(await verdict(remoteKeys('https://id.test/3', { fetch }).preload())).toBe('ok');
      expect(await verdict(remoteKeys('https://id.test/4', { fetch }).preload())).toBe(
        'keys_unavailable',
      );
    },
  );
});

test.each([
  [undefined, /`issuer` must be a non-empty string/],
  ['id.test', /`issuer` must be a whole URL/],
  ['http://id.test', /`issuer` must be https/],
  [`https://id.test${OPENID}`, /must be the "iss" of the tokens/],
  ['https://id.test?a', /no query/],
  ['https://id.test#a', /no query/],
])('discoverKeys(%j) stops the start-up', (issuer, message) => {
  expect(mistake(() => discoverKeys(issuer))).toMatch(message);
});

test('allowHttp covers an issuer and the address that it names', async () => {
  const issuer = 'http://keycloak:8080';
  const fetch = async (url) =>
    Response.json(url.endsWith('/keys') ? { keys: [] } : { issuer, jwks_uri: `${issuer}/keys` });
  expect(await verdict(discoverKeys(issuer, { fetch, allowHttp: true }).preload())).toBe('ok');
});
