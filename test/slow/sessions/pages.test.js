const express = require('express');
const request = require('supertest');
const { createSessions, requireScopes } = require('jwtgate');
const { CROSS, jarOf, visit } = require('../../support/cookies');
const { breakableStore, serveSessions } = require('../../support/sessions');
const { captureWarnings, jwt, mistake } = require('../../support/tokens');

const HTML = { Accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8' };
const serve = (options, ...rest) =>
  serveSessions(
    { cookies: true, pages: { login: '/sign-in', home: '/home' }, ...options },
    ...rest,
  );
const submit = (api, fields, path = '/login') =>
  api
    .post(path)
    .set(HTML)
    .type('form')
    .send({ email: 'ada', password: 'right', ...fields });
const goesTo = ({ status, headers }) => (status === 303 ? headers.location : status);

test('a browser is led to the form, back to where it was, and out again', async () => {
  const api = await serve();
  const refused = await visit(api, [], '/orders?page=2&q=a%20b')
    .set(HTML)
    .expect('Cache-Control', 'no-store');
  expect(goesTo(refused)).toBe('/sign-in?next=%2Forders%3Fpage%3D2%26q%3Da%2520b');
  const next = new URL(goesTo(refused), api.url).searchParams.get('next');
  expect(goesTo(await submit(api, { next, password: 'wrong' }))).toBe(
    '/sign-in?error=credentials_invalid&next=%2Forders%3Fpage%3D2%26q%3Da%2520b',
  );
  const login = await submit(api, { next });
  expect(goesTo(login)).toBe('/orders?page=2&q=a%20b');
  await visit(api, jarOf(login)).set(HTML).expect(200);
  expect(goesTo(await api.post('/logout').set(HTML).set('Cookie', jarOf(login)))).toBe('/sign-in');
  expect(goesTo(await visit(api, jarOf(login)).set(HTML))).toBe('/sign-in?next=%2F');
});

test('next is a field, or else a query parameter, or else home', async () => {
  const api = await serve();
  expect(goesTo(await submit(api, { next: '/a' }, '/login?next=/b'))).toBe('/a');
  expect(goesTo(await submit(api, { next: '' }, '/login?next=/b'))).toBe('/b');
  expect(goesTo(await submit(api, {}))).toBe('/home');
  expect(goesTo(await submit(await serve({ pages: { login: '/in' } }), {}))).toBe('/');
});

test.each([
  ...['https://evil.test', '//evil.test', '/\\evil.test', '\\/evil.test', '/\t/evil.test', ' /a'],
  ...[
    '/.//evil.test',
    '/a/..//evil.test',
    '/%2e//evil.test',
    '/./\\evil.test',
    'javascript:alert(1)',
  ],
  ...['/a\r\nSet-Cookie: a=b', '/\0', 'evil.test', `/${'é'.repeat(400)}`, { a: '/a' }, 7],
])('next: %j leads home', async (next) => {
  const api = await serve();
  const send = (password) => api.post('/login', { email: 'ada', password, next }).set(HTML);
  expect(goesTo(await send('right'))).toBe('/home');
  expect(goesTo(await send('wrong'))).toBe('/sign-in?error=credentials_invalid');
});

test('a path in any script goes out in ASCII', async () => {
  const answer = await (
    await serve()
  )
    .post('/login', { email: 'a', password: 'right', next: '/密 "\ud800#é' })
    .set(HTML);
  expect(goesTo(answer)).toBe('/%E5%AF%86%20%22%EF%BF%BD#%C3%A9');
});

test.each(['*/*', 'application/json', 'application/json, text/html', 'text/html;q=0'])(
  'a client that accepts %s gets JSON',
  async (Accept) => {
    const api = await serve();
    await visit(api, [])
      .set({ Accept })
      .expect(401, /token_missing/);
    await api.logIn().set({ Accept }).expect(200, { expires_in: 900 });
    await api
      .post('/login')
      .set({ Accept })
      .expect(400, /request_malformed/);
    await api.post('/logout').set({ Accept }).expect(204);
  },
);

test("only a 401 on GET or HEAD is redirected; the rest is the error handler's", async () => {
  captureWarnings();
  const store = breakableStore();
  const errorHandler = (error, req, res) => res.status(error.status).send(`own ${error.code}`);
  const api = await serve(
    { store, errorHandler },
    { credentialsOptional: true },
    requireScopes('admin'),
  );
  const jar = jarOf(await api.logIn());
  expect(goesTo(await request(api.url).head('/a').set(HTML))).toBe('/sign-in?next=%2Fa');
  await api.post('/a').set(HTML).expect(401, 'own token_missing');
  await visit(api, jar).set(HTML).expect(403, 'own insufficient_scope');
  await visit(api, [], '/sign-in?next=/').set(HTML).expect(401, 'own token_missing');
  expect(goesTo(await submit(api, {}).set(CROSS))).toBe('/sign-in?error=cross_origin');
  store.broken = ['get', 'add'];
  await visit(api, jar).set(HTML).expect(503, 'own store_unavailable');
  expect(goesTo(await submit(api, {}))).toBe('/sign-in?error=store_unavailable');
});

test('a mounted guard names the whole path, and a form keeps its own query', async () => {
  const sessions = createSessions({ ...jwt, cookies: true, pages: { login: '/in?app=a#form' } });
  const app = express()
    .use('/api', sessions.middleware({ cookies: false }))
    .use('/admin', sessions.middleware())
    .all('/in', sessions.login)
    .post('/code', express.urlencoded(), async (req, res) =>
      res.json(await sessions.start({ sub: 'a' }, req, res)),
    );
  const open = async (path) => goesTo(await request(app).get(path).set(HTML));
  expect(await open('/admin/users')).toBe('/in?app=a&next=%2Fadmin%2Fusers#form');
  expect([await open('/api'), await open('/in')]).toEqual([401, 405]);
  await request(app).post('/code').send('next=/admin').expect({ expires_in: 900, next: '/admin' });
  await request(app).post('/code?next=//evil.test').expect({ expires_in: 900, next: '/' });
});

test.each([
  [{ pages: { login: '/in' } }, /`pages` needs both tokens in cookies/],
  [{ pages: { login: '/in' }, cookies: { only: 'refresh' } }, /`pages` needs both/],
  [{ pages: '/in', cookies: true }, /`pages` takes an object/],
  [{ pages: {}, cookies: true }, /needs the option `login`/],
  [{ pages: { login: 'in' }, cookies: true }, /`login` must be a path of this site/],
  [{ pages: { login: '/in', home: '//a.test' }, cookies: true }, /`home` must be a path/],
])('%j stops the start-up', (options, message) => {
  expect(mistake(() => createSessions({ ...jwt, ...options }))).toMatch(message);
});

describe.each(['/shop', '/shop/'])('behind a proxy that strips basePath: %j', (basePath) => {
  const serveShop = () => serve({ pages: { login: '/shop/sign-in', basePath } });

  test.each([
    ['/orders?a=1', '/shop/orders?a=1'],
    ['/shop/orders', '/shop/shop/orders'],
    ['/', '/shop/'],
  ])('a browser that asked for %s comes back to %s', async (path, whole) => {
    const api = await serveShop();
    const form = goesTo(await visit(api, [], path).set(HTML));
    expect(form).toBe(`/shop/sign-in?next=${encodeURIComponent(whole)}`);
    const posted = form.replace('/shop/sign-in', '/login');
    expect(goesTo(await submit(api, { password: 'wrong' }, posted))).toBe(
      form.replace('?', '?error=credentials_invalid&'),
    );
    expect(goesTo(await submit(api, {}, posted))).toBe(whole);
  });

  test.each([
    [undefined, '/shop/'],
    ['/orders', '/shop/orders'],
    ['/shop?a', '/shop?a'],
    ['/shopping', '/shop/shopping'],
    ['/shop/../admin', '/shop/admin'],
    ['//evil.test', '/shop/'],
  ])('next: %j stays in the app', async (next, location) => {
    expect(goesTo(await submit(await serveShop(), { next }))).toBe(location);
  });

  test('a form behind the guard does not redirect to itself', async () => {
    expect(goesTo(await visit(await serveShop(), [], '/sign-in').set(HTML))).toBe(401);
  });
});

test.each(['shop', '//evil.test', 'https://a.test/shop', '/shop?a', 7])(
  'basePath: %j is a mistake',
  (basePath) => {
    expect(
      mistake(() => createSessions({ ...jwt, cookies: true, pages: { login: '/in', basePath } })),
    ).toMatch(/`basePath` must be a path/);
  },
);
