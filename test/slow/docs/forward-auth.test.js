// The guide's app and its three configurations, as printed. Only the ports differ.
const { once } = require('node:events');
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const http = require('node:http');
const cors = require('cors');
const express = require('express');
const request = require('supertest');
const { WebSocket, WebSocketServer } = require('ws');
const jwtgate = require('jwtgate');
const { CROSS, jarOf, setCookies } = require('../../support/cookies');
const { blocksOf, runAsyncCode } = require('../../support/docs');
const { eventually, listen } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { secret } = require('../../support/keys');
const { scratchFolder } = require('../../support/scratch');
const { breakableStore } = require('../../support/sessions');
const { captureWarnings, testClock } = require('../../support/tokens');
const { useChromium } = require('../support/chromium');
const { nginxCommand } = require('../support/nginx');
const { withProxy } = require('../support/proxies');
const { freePort } = require('../support/redis-server');

const PAGE = 'docs/guides/forward-auth.md';

const PROXIES = {
  nginx: (folder, port, printed) =>
    nginxCommand(folder, printed('nginx').replace('8080', `127.0.0.1:${port}`)),
  traefik(folder, port, printed) {
    writeFileSync(join(folder, 'routes.yml'), printed('yaml'));
    return [
      'traefik',
      `--entryPoints.web.address=127.0.0.1:${port}`,
      '--providers.file.filename=routes.yml',
      '--global.checkNewVersion=false',
      '--global.sendAnonymousUsage=false',
    ];
  },
  caddy(folder, port, printed) {
    const global = '{\nadmin off\ndefault_bind 127.0.0.1\n}\n';
    writeFileSync(join(folder, 'Caddyfile'), global + printed('caddyfile').replace('8080', port));
    return ['caddy', 'run'];
  },
};

/** The guide's auth app, with an injected clock and any further options of `createSessions`. */
async function startAuthApp(options) {
  const app = express().use(cors({ origin: 'https://spa.test', credentials: true }));
  const [store, clock] = [breakableStore(), testClock()];
  const createSessions = (own) => jwtgate.createSessions({ ...own, now: clock.now, ...options });
  await runAsyncCode(blocksOf(PAGE, 'ts').join('\n'), {
    require: () => ({ ...jwtgate, createSessions }),
    process: { env: { JWT_SECRET: secret } },
    users: { check: (id) => ({ id, scope: id === 'ada' ? 'read write' : undefined }) },
    app,
    store,
  });
  return { ...(await listen(app)), store, clock };
}

/** A service that allows caching, sets a cookie of its own, and tells what it has received. */
async function startService() {
  const seen = [];
  const { server, port } = await listen(async (req, res) => {
    const [{ method, url, headers }, body] = [req, Buffer.concat(await req.toArray()).toString()];
    const told = { method, url, user: headers['x-user'] ?? '', scope: headers['x-scope'] ?? '' };
    seen.push({ ...told, body });
    if (url === '/dead') return res.destroy();
    if (url === '/hints') res.writeEarlyHints({ link: '</a.css>; rel=preload; as=style' });
    if (url === '/address') return res.end(headers['x-forwarded-for']);
    res.setHeader('Cache-Control', 'public, max-age=600');
    res.setHeader('Content-Type', 'application/json');
    if (url === '/theme') res.setHeader('Set-Cookie', 'theme=dark');
    res.statusCode = url === '/broken' ? 500 : 200;
    res.end(JSON.stringify(told));
  });
  new WebSocketServer({ server }).on('connection', (socket, { headers }) => {
    seen.push('socket');
    socket.send(headers['x-user']);
  });
  return { port, seen };
}

async function behind(proxy, use, { route = '/auth', ...options } = {}) {
  const [auth, service] = [await startAuthApp(options), await startService()];
  const [folder, port] = [scratchFolder(), await freePort()];
  const printed = (language) =>
    blocksOf(PAGE, language)[0]
      .replace(/\/auth\b/, route)
      .replace(/:[34]000\b/g, (own) => (own === ':3000' ? `:${auth.port}` : `:${service.port}`));
  const url = `http://127.0.0.1:${port}`;
  function ask(method, path, jar = []) {
    const sent = request(url)[method](path);
    return jar.length > 0 ? sent.set('Cookie', jar.join('; ')) : sent;
  }
  const logIn = async (email = 'ada') =>
    jarOf(await ask('post', '/login').send({ email, password: 'right' }).expect(200));

  await withProxy(PROXIES[proxy](folder, port, printed), { folder, port }, async () => {
    // Traefik listens before it has read its routes.
    await eventually(() => ask('get', '/').expect(401));
    await use({ ...auth, url, ask, logIn, seen: service.seen, authServer: auth.server });
  });
}

/** The first message of a WebSocket, or the status with which it was refused. */
function connect(url, headers) {
  const socket = new WebSocket(`${url.replace('http', 'ws')}/chat`, { headers });
  return Promise.race([
    once(socket, 'message').then(([data]) => `${data}`),
    once(socket, 'unexpected-response').then(([, response]) => response.statusCode),
  ]).finally(() => socket.on('error', () => {}).terminate());
}

describe.each(Object.keys(PROXIES))('%s', (proxy) => {
  const it = (name, use, options) => test(name, () => behind(proxy, use, options), 30_000);

  describeWith(proxy, 'with the configuration of the guide', () => {
    it('a logged-in request reaches the service whole, until the logout', async ({
      ask,
      logIn,
      seen,
    }) => {
      const { headers } = await ask('get', '/orders').expect(401);
      expect(headers['www-authenticate']).toBe('Bearer realm="api"');
      const jar = await logIn();
      await ask('put', '/orders?a=1,2&b=%20', jar).send('x'.repeat(100_000)).expect(200);
      await ask('post', '/logout', jar).expect(204);
      await ask('get', '/orders', jar).expect(401);
      expect(seen).toEqual([
        {
          method: 'PUT',
          url: '/orders?a=1,2&b=%20',
          user: 'ada',
          scope: 'read write',
          body: 'x'.repeat(100_000),
        },
      ]);
    });

    it('a cross-site write with cookies is refused, whatever it says it is', async ({
      ask,
      logIn,
      seen,
      url,
    }) => {
      const jar = await logIn();
      await ask('post', '/orders', jar).set(CROSS).expect(403);
      await ask('post', '/orders', jar).set(CROSS).set('X-Forwarded-Method', 'GET').expect(403);
      const forged = { Origin: 'http://other.test', 'X-Forwarded-Host': 'other.test' };
      await ask('delete', '/orders', jar).set(forged).expect(403);
      const hidden = { Origin: url, 'X-Forwarded-Proto': 'https' };
      expect(seen).toEqual([]);
      await ask('post', '/orders', jar).set(hidden).expect(200);
    });

    it('OPTIONS needs a token, and no client makes a path public', async ({ ask, seen }) => {
      await ask('options', '/orders').expect(401);
      await ask('get', '/orders').set('X-Forwarded-Uri', '/public/a').expect(401);
      await ask('get', '/public/%2e%2e%2forders').expect((answer) => expect(answer.ok).toBe(false));
      await ask('post', '/public/a').set('X-Forwarded-Method', 'GET').expect(401);
      expect(seen).toEqual([]);
    });

    it('no client can supply an identity header', async ({ ask, logIn, seen }) => {
      const forged = { 'X-User': 'root', 'X-Scope': 'admin' };
      const anonymous = await ask('get', '/public/a').set(forged).expect(200);
      expect(anonymous.body).toMatchObject({ user: '', scope: '' });
      const unscoped = await ask('get', '/', await logIn('grace'))
        .set(forged)
        .expect(200);
      expect(unscoped.body).toMatchObject({ user: 'grace', scope: '' });
      // nginx drops such a header, and the others pass it to jwtgate.
      await ask('get', '/public/a')
        .set('X_User', 'root')
        .expect(proxy === 'nginx' ? 200 : 400);
      expect(JSON.stringify(seen)).not.toMatch(/root|admin/);
    });

    it('no client can remove an identity header, or choose its address', async ({ ask, logIn }) => {
      const jar = await logIn();
      const { body } = await ask('get', '/', jar).set('Connection', 'x-user, x-scope').expect(200);
      expect(body).toMatchObject({ user: 'ada', scope: 'read write' });
      await ask('get', '/address', jar).set('X-Forwarded-For', '192.0.2.1').expect('127.0.0.1');
    });

    it(
      'a rule refuses with its challenge, which a page on another origin can read',
      async ({ ask, logIn, seen }) => {
        const { headers } = await ask('get', '/', await logIn()).expect(403);
        expect(headers).toMatchObject({
          'www-authenticate': expect.stringContaining('scope="admin"'),
          'access-control-allow-origin': 'https://spa.test',
          'access-control-allow-credentials': 'true',
        });
        expect(seen).toEqual([]);
      },
      { route: '/auth/admin' },
    );

    it("renewed cookies never leave without no-store, even in the proxy's own error", async ({
      ask,
      logIn,
      clock,
    }) => {
      const jar = await logIn();
      clock.advance(901);
      const answer = await ask('get', '/dead', jar).expect(502);
      const expected = proxy === 'caddy' ? [0, undefined] : [2, 'no-store'];
      expect([setCookies(answer).length, answer.headers['cache-control']]).toEqual(expected);
    });

    // nginx before 1.29 cannot pass on early hints.
    if (proxy !== 'nginx') {
      it('renewed cookies come with the final response, after early hints', async ({
        url,
        logIn,
        clock,
      }) => {
        const headers = { Cookie: (await logIn()).join('; ') };
        clock.advance(901);
        const [response] = await once(
          http.get(`${url}/hints`, { headers, agent: false }),
          'response',
        );
        expect([response.resume().statusCode, setCookies(response).length]).toEqual([200, 2]);
      });
    }

    it('a claim arrives as text', async ({ ask, logIn }) => {
      const name = ' Zoë\r\nX-Scope: admin {env.HOME} $host';
      const { body } = await ask('get', '/', await logIn(name)).expect(200);
      expect([decodeURIComponent(body.user), body.scope]).toEqual([name, '']);
    });

    it('both renewed cookies arrive with no-store, so the login goes on', async ({
      ask,
      logIn,
      clock,
    }) => {
      let jar = await logIn();
      for (const path of ['/orders', '/broken', '/orders']) {
        clock.advance(901);
        const answer = await ask('get', path, jar).expect(path === '/broken' ? 500 : 200);
        expect(answer.headers['cache-control']).toBe('no-store');
        expect(answer.headers).not.toHaveProperty('set-cookie2');
        expect(setCookies(answer).sort()).toEqual([
          expect.stringMatching(/^__Host-access_token=ey[^,]*HttpOnly[^,]*$/),
          expect.stringMatching(/^__Host-refresh_token=r1_[^,]*HttpOnly[^,]*$/),
        ]);
        jar = jarOf(answer);
        expect(setCookies(await ask('get', '/', jar).expect(200))).toEqual([]);
      }
      clock.advance(901);
      const names = jarOf(await ask('get', '/theme', jar)).map((pair) => pair.split('=')[0]);
      expect(names.sort()).toEqual(['__Host-access_token', '__Host-refresh_token', 'theme']);
    });

    it('a browser that has missed its new cookies stays logged in', async ({
      ask,
      logIn,
      clock,
    }) => {
      const jar = await logIn();
      clock.advance(901);
      await ask('get', '/', jar).expect(200);
      clock.advance(120);
      expect(setCookies(await ask('get', '/', jar).expect(200))).toHaveLength(2);
    });

    it('an outage of the store is a 503, and no auth app is no yes', async ({
      ask,
      logIn,
      store,
      seen,
      authServer,
    }) => {
      captureWarnings();
      const jar = await logIn();
      store.broken = ['get'];
      await ask('get', '/', jar).expect(503).expect('Cache-Control', 'no-store');
      await ask('post', '/', jar).expect(503);
      authServer.close().closeAllConnections();
      expect((await ask('get', '/public/a')).status).toBeGreaterThanOrEqual(500);
      expect(seen).toEqual([]);
    });

    it('a WebSocket opens only from its own origin, and replaces no cookie', async ({
      ask,
      logIn,
      url,
      clock,
      seen,
    }) => {
      const jar = await logIn();
      const Cookie = jar.join('; ');
      expect(await connect(url, { Cookie, Origin: 'https://other.test' })).toBe(403);
      expect(await connect(url, { Origin: url })).toBe(401);
      expect(seen).toEqual([]);
      expect(await connect(url, { Cookie, Origin: url })).toBe('ada');
      clock.advance(901);
      expect(await connect(url, { Cookie, Origin: url })).toBe('ada');
      const [, refresh] = jarOf(await ask('get', '/', jar).expect(200)).sort();
      expect(refresh).toMatch(/1$/);
    });

    it(
      'with `pages`, a browser is sent to the login form',
      async ({ ask }) => {
        const answer = await ask('get', '/orders?page=2').accept('text/html').expect(303);
        expect(answer.headers.location).toBe('/public/login?next=%2Forders%3Fpage%3D2');
      },
      { pages: { login: '/public/login' } },
    );
  });
});

describeWith('chromium', 'a script that reaches the route itself', () => {
  const openPage = useChromium();

  test('cannot read the renewed cookies', async () => {
    const { url, clock } = await startAuthApp({ cookies: { secure: false } });
    const page = await openPage();
    await page.request.post(`${url}/login`, { data: { email: 'ada', password: 'right' } });
    await page.route(`${url}/page`, (route) =>
      route.fulfill({ contentType: 'text/html', body: '' }),
    );
    await page.goto(`${url}/page`);
    clock.advance(901);
    const sent = page.waitForResponse(`${url}/auth`);
    const visible = await page.evaluate(async () => {
      const described = { Method: 'GET', Uri: '/', Host: globalThis.location.host, Proto: 'http' };
      const headers = Object.entries(described).map(([part, value]) => [
        `X-Forwarded-${part}`,
        value,
      ]);
      const response = await fetch('/auth', { headers });
      return JSON.stringify([...response.headers, globalThis.document.cookie]);
    });
    expect(await (await sent).headerValue('set-cookie2')).toContain('r1_');
    expect(visible).toContain('ada');
    expect(visible).not.toMatch(/r1_|eyJ/);
  }, 60_000);
});
