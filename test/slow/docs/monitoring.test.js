const { fork, spawnSync } = require('node:child_process');
const channels = require('node:diagnostics_channel');
const { once } = require('node:events');
const { setTimeout: sleep } = require('node:timers/promises');
const { SpanStatusCode } = require('@opentelemetry/api');
const express = require('express');
const { register } = require('prom-client');
const request = require('supertest');
const { jwtMiddleware, remoteKeys, requireScopes } = require('jwtgate');
const { createTestIssuer } = require('jwtgate/testing');
const { blocksOf, readPage, runCode, toCommonJs } = require('../../support/docs');
const { eventually, get, guarded, listen } = require('../../support/http');
const { describeUnless } = require('../../support/installed');
const { keySet, signedWith, startProvider } = require('../../support/provider');
const { ROOT } = require('../../support/root');
const { serveSessions } = require('../../support/sessions');
const { unsubscribeAfterEach } = require('../../support/subscribers');
const { captureWarnings, jwt, sign, testClock, verdict } = require('../../support/tokens');

const PAGE = 'docs/guides/monitoring.md';
const blockUnder = (heading) => blocksOf(PAGE, 'ts', heading)[0];
const failing = (req, res) => res.writeHead(500).end();

beforeEach(() => void captureWarnings());
unsubscribeAfterEach();

describe('Prometheus metrics', () => {
  let app;

  beforeEach(() => {
    app = express();
    runCode(blockUnder('## Prometheus metrics'), { app, require });
  });

  afterEach(() => register.clear());

  /** Scrapes the route, and sums the series that a selector with at most one matcher finds. */
  async function sumOf(selector) {
    const [, name, label, value] = /^(\w+)(?:\{(\w+)=~?"(.*)"\})?$/.exec(selector);
    const matcher = new RegExp(label ? `[{,]${label}="${value.replace('.*', '[^"]*')}"` : '');
    const { text } = await get(app, undefined, '/metrics').expect('Content-Type', /text\/plain/);
    return text
      .split('\n')
      .filter((line) => line.startsWith(`${name}{`) && matcher.test(line))
      .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }

  test('the printed series count each request once', async () => {
    const opaque = () => Promise.reject(new Error('down'));
    const api = guarded(jwtMiddleware({ ...jwt, opaque }), requireScopes('a'), requireScopes('b'));
    await get(api, await sign({ scope: 'a b' })).expect(200);
    await get(api, await sign({ scope: 'a' })).expect(403);
    await get(api, await sign({})).expect(403);
    await get(api).expect(401);
    await get(api, 'opaque').expect(503);
    const loadUser = () => Promise.reject(new Error('down'));
    await get(guarded(jwtMiddleware({ ...jwt, loadUser })), await sign({})).expect(500);

    const counts = {};
    for (const [, title, selector] of readPage(PAGE).matchAll(/^\| (.+) \| `(jwtgate_.+)` \|$/gm))
      counts[title] = await sumOf(selector);
    expect(counts).toEqual({
      'All requests': 6,
      'Refused requests': 5,
      'Requests that lacked a scope': 2,
      'Requests that an outage stopped': 1,
      'Requests for which your own callback threw': 1,
    });
    const [refused, all] = blocksOf(PAGE, 'promql')[0].match(/jwtgate_\w+\{.*?\}/g);
    expect((await sumOf(refused)) / (await sumOf(all))).toBe(5 / 6);
  });

  test('logins, store calls, issuers and failed fetches have their series', async () => {
    const api = await serveSessions({ issuer: 'us' });
    await api.use(await api.tokens());
    await api.post('/login', { email: 'ada', password: 'wrong' });
    await verdict(remoteKeys((await startProvider(failing)).url).preload());
    for (const selector of [
      'jwtgate_request_seconds_count{issuer="us"}',
      'jwtgate_login_seconds_count{outcome="login"}',
      'jwtgate_login_seconds_count{code="credentials_invalid"}',
      'jwtgate_store_seconds_count{method="add"}',
      /alert on `(.+?)`/.exec(readPage(PAGE))[1],
    ])
      expect([selector, await sumOf(selector)]).toEqual([selector, 1]);
  });

  test('durations are in seconds', async () => {
    channels.channel('jwtgate:store').publish({ method: 'get', outcome: 'failed', duration: 250 });
    expect(await sumOf('jwtgate_store_seconds_sum')).toBe(0.25);
  });
});

const [major, minor] = process.versions.node.split('.').map(Number);
const isTooOld = major < 22 || (major === 22 && minor < 15);
const lack = isTooOld && { advice: 'needs Node 22.15', isOfThisNode: true };

describeUnless(lack, 'OpenTelemetry spans', () => {
  let child, provider, url;
  const ask = async (message) => (child.send(message), (await once(child, 'message'))[0]);

  beforeEach(async () => {
    provider = await startProvider();
    child = fork(require.resolve('./traced-app'), { execArgv: ['--no-warnings'] });
    const code = toCommonJs(blockUnder('## OpenTelemetry spans'));
    url = await ask({ code, jwt, keysUrl: provider.url });
  });

  afterEach(async () => {
    if (child.kill()) await once(child, 'exit');
  });

  /** Waits until this many requests have ended, and gives the spans of each, by their names. */
  const tracesOf = (count) =>
    eventually(async () => {
      const spans = await ask('spans');
      const roots = spans.filter(({ parent, attributes }) => !parent && attributes['url.path']);
      expect(roots).toHaveLength(count);
      return roots.map((root) => {
        const all = spans.filter(({ trace }) => trace === root.trace);
        const named = (name) => all.filter((span) => span.name === name);
        return { root, all, named };
      });
    });

  test("a request's trace has its fetch, its decisions and the middleware's names", async () => {
    await get(url, await signedWith('a', { iss: 'them' }), '/orders').expect(403);
    const [{ root, all, named }] = await tracesOf(1);
    expect(named('jwtgate:request').map(({ attributes }) => attributes)).toEqual([
      { 'jwtgate.by': 'guard', 'jwtgate.outcome': 'passed', 'jwtgate.issuer': 'them' },
      {
        'jwtgate.by': 'rule',
        'jwtgate.outcome': 'refused',
        'jwtgate.code': 'insufficient_scope',
        'jwtgate.issuer': 'them',
      },
    ]);
    expect(named('jwtgate:keys')).toHaveLength(1);
    const middleware = ['guard', 'requireScopes'].flatMap((name) =>
      named(`middleware - jwtgate.${name}`),
    );
    expect(middleware).toHaveLength(2);
    const parents = [root, ...middleware].map(({ id }) => id);
    for (const span of all.filter(({ name }) => name.startsWith('jwtgate:'))) {
      expect(parents).toContain(span.parent);
      expect(span.status).toBe(SpanStatusCode.UNSET);
    }
  });

  test('a span starts when its work began', async () => {
    const held = {};
    provider.answer = async (req, res) => {
      held.from = Date.now();
      await sleep(100);
      held.until = Date.now();
      keySet('a')(req, res);
    };
    await get(url, await signedWith('a'), '/orders');
    const [{ root, named }] = await tracesOf(1);
    // Date.now() drops the fraction of a millisecond.
    for (const [{ start, end }] of [named('jwtgate:keys'), named('jwtgate:request')]) {
      expect(start).toBeGreaterThanOrEqual(root.start - 2);
      expect(end - start).toBeGreaterThanOrEqual(held.until - held.from - 2);
      expect(start).toBeLessThan(held.until);
      expect(end).toBeGreaterThanOrEqual(held.until);
    }
  });

  test('parallel requests each get their own decisions, and share one fetch', async () => {
    provider.answer = (req, res) => sleep(100).then(() => keySet('a')(req, res));
    const issuers = Array.from({ length: 20 }, (_, index) => `issuer-${index}`);
    const send = async (iss) => get(url, await signedWith('a', { iss }), `/orders/${iss}`);
    await Promise.all(issuers.map(send));
    const traces = await tracesOf(issuers.length);
    for (const { root, named } of traces) {
      const own = root.attributes['url.path'].split('/').at(-1);
      const seen = named('jwtgate:request').map(({ attributes }) => attributes['jwtgate.issuer']);
      expect(seen).toEqual([own, own]);
    }
    expect(traces.flatMap(({ named }) => named('jwtgate:keys'))).toHaveLength(1);
  });

  test('a login and the calls of the store are in their traces', async () => {
    const { body } = await request(url).post('/login').send({ email: 'ada', password: 'right' });
    await get(url, body.access_token, '/me').expect(200);
    const [login, guardedRequest] = await tracesOf(2);
    const valuesOf = (spans, name) => spans.map(({ attributes }) => attributes[`jwtgate.${name}`]);
    expect(valuesOf(login.named('jwtgate:login'), 'outcome')).toEqual(['login']);
    expect(valuesOf(login.named('jwtgate:store'), 'method')).toContain('add');
    expect(valuesOf(guardedRequest.named('jwtgate:store'), 'method')).toEqual(['get']);
  });

  test('an outage is an error', async () => {
    provider.answer = failing;
    await get(url, await signedWith('a'), '/orders').expect(503);
    const [{ named }] = await tracesOf(1);
    const statuses = [...named('jwtgate:keys'), ...named('jwtgate:request')].map((s) => s.status);
    expect(statuses).toEqual([SpanStatusCode.ERROR, SpanStatusCode.ERROR]);
  });
});

describe('A readiness route', () => {
  const HOUR = 3600;
  const issuer = createTestIssuer({ issuer: 'https://login.example.com/', audience: 'my-api' });
  let answer, clock, keys, preload, url;
  const down = () => Promise.reject(new Error('down'));

  beforeEach(async () => {
    [answer, clock] = [issuer.fetch, testClock()];
    jest.spyOn(Date, 'now').mockImplementation(clock.now);
    jest.spyOn(global, 'fetch').mockImplementation((address) => answer(address));
    const app = express();
    ({ keys } = runCode(`${blockUnder('## A readiness route')}\nexport { keys };`, { app }));
    preload = jest.spyOn(keys, 'preload');
    ({ url } = await listen(app.use((req, res) => res.end())));
  });

  /** Probes once, and then waits for the fetch that the probe may have started. */
  async function probe() {
    const { status } = await get(url, undefined, '/ready');
    await Promise.allSettled(preload.mock.results.map(({ value }) => value));
    return status;
  }
  const probes = async () => [await probe(), await probe()];
  const statusOfRequest = async () => (await get(url, await issuer.token())).status;

  test('becomes ready with no traffic, and then fetches no more', async () => {
    expect(await probes()).toEqual([503, 200]);
    global.fetch.mockClear();
    clock.advance(HOUR);
    expect(await probes()).toEqual([200, 200]);
    expect(global.fetch).not.toHaveBeenCalled();
  });

  test('recovers from a failed first fetch with no traffic', async () => {
    answer = down;
    expect(await probes()).toEqual([503, 503]);
    answer = issuer.fetch;
    expect(await probes()).toEqual([503, 200]);
  });

  test('stays ready through two idle days', async () => {
    await probe();
    for (let hours = 0; hours < 48; hours += 2) {
      clock.advance(2 * HOUR);
      expect(await probe()).toBe(200);
    }
  });

  test('recovers after two days with no probe', async () => {
    await probe();
    clock.advance(48 * HOUR);
    expect(await probes()).toEqual([503, 200]);
  });

  test('stays ready in an outage for as long as requests pass', async () => {
    await probe();
    answer = down;
    clock.advance(23 * HOUR);
    expect([...(await probes()), await statusOfRequest()]).toEqual([200, 200, 200]);
    clock.advance(HOUR);
    expect([...(await probes()), await statusOfRequest()]).toEqual([503, 503, 503]);
    answer = issuer.fetch;
    expect([...(await probes()), await statusOfRequest()]).toEqual([503, 200, 200]);
  });
});

test('a subscriber that throws ends the process, as the manual warns', () => {
  const script = `
    require('node:diagnostics_channel').subscribe('jwtgate:request', () => { throw new Error('oops'); });
    require('./dist').jwtMiddleware({ key: 'x'.repeat(32), algorithm: 'HS256' }).verifyToken('a').catch(() => {});`;
  const { status, stderr } = spawnSync(process.execPath, ['-e', script], { cwd: ROOT });
  expect([status, `${stderr}`]).toEqual([1, expect.stringContaining('Error: oops')]);
});
