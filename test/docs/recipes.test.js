const request = require('supertest');
const { createSessions, createSigner } = require('jwtgate');
const { createTestIssuer } = require('jwtgate/testing');
const { CROSS, jarOf, setCookies } = require('../support/cookies');
const { blocksOf, readPage, runCode } = require('../support/docs');
const { deferred, eventually, get, listen } = require('../support/http');
const { breakableStore } = require('../support/sessions');
const { captureWarnings, jwt } = require('../support/tokens');
const { ADA, EXPRESSES, ownParts, recipe, serveRecipes } = require('./recipes');

describe.each(EXPRESSES)('on Express %i', (version, express) => {
  const build = (guides, env) => serveRecipes(express, guides, { env });

  test('a form login', async () => {
    const { open, submit } = await build();
    const form = (await open('/account').expect(303)).headers.location;
    const again = (await submit(form, { ...ADA, password: 'x' }).expect(303)).headers.location;
    await open(again).expect(200, /did not work/);
    const login = await submit(again, ADA).expect('Location', '/account');
    expect(setCookies(login).join()).not.toContain('Max-Age');
    expect(setCookies(await submit(form, { ...ADA, remember: 'on' })).join()).toContain('Max-Age');
    await submit('/login', ADA).set(CROSS).expect('Location', '/login?error=cross_origin');
    await submit('/logout').set(CROSS).set('Cookie', jarOf(login)).expect(403);
    await open('/account', jarOf(login)).expect({ name: 'Ada' });
    await submit('/logout').set('Cookie', jarOf(login)).expect('Location', '/login');
    await open('/account', jarOf(login)).expect(303);
  });

  test('a limit on attempts, for each account and each address', async () => {
    const { submit } = await build('limit-login-attempts');
    const statusOf = async (email) => (await submit('/login', { email, password: 'x' })).status;
    const statuses = [];
    for (let count = 0; count < 21; count++) {
      statuses.push(
        await statusOf(count < 11 ? `${' '.repeat(count)}ADA@example.com` : `${count}`),
      );
    }
    expect(statuses).toEqual([...Array(10).fill(303), 429, ...Array(9).fill(303), 429]);
  });

  test("no type of body gets round an account's limit", async () => {
    const { url, submit } = await build('limit-login-attempts');
    for (let count = 0; count < 10; count++) await submit('/login', { ...ADA, password: 'x' });
    const [json, form] = [JSON.stringify(ADA), `${new URLSearchParams(ADA)}`];
    for (const [type, body] of [
      ['application/a+json', json],
      ['application/.+json', json],
      ['APPLICATION/JSON; x', json],
      ['application/x-www-form-urlencoded;;', form],
    ]) {
      await request(url).post('/login').set('Content-Type', type).send(body).expect(429);
    }
  });

  test('a phone app, which may lose the response to a refresh', async () => {
    const app = express();
    runCode(recipe('phone-app'), { ...ownParts(), app, handler: (req, res) => res.json(req.user) });
    const post = (path, body) => request(app).post(path).send(body);
    const me = ({ access_token }) => request(app).get('/me').auth(access_token, { type: 'bearer' });
    const { body: first } = await post('/login', ADA).expect(200);
    await me(first).expect(200, /"sub":"1"/);
    await post('/refresh', { refresh_token: first.refresh_token }).expect(200);
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 3_600_000);
    await me(first).expect(401);
    const { body: next } = await post('/refresh', { refresh_token: first.refresh_token });
    await me(next).expect(200);
    await post('/logout', { refresh_token: next.refresh_token }).expect(204);
    await me(next).expect(401);
  });

  test('a phone app beside a browser', async () => {
    const app = express();
    const [code] = blocksOf('docs/guides/phone-app.md', 'ts', '## Serve browsers too');
    runCode(code, { ...ownParts(), app, handler: (req, res) => res.json(req.user) });
    const { url } = await listen(app);
    const post = (path, body) => request(url).post(path).send(body);
    const me = ({ body }) => get(url, body.access_token, '/me');
    const kindOf = (answer) => [answer.status, jarOf(answer).length, Object.keys(answer.body)];
    const PHONE = [200, 0, ['access_token', 'token_type', 'expires_in', 'refresh_token']];
    const BROWSER = [200, 2, ['expires_in']];

    const browser = await post('/login', ADA);
    const first = await post('/login', ADA).set('X-Client', 'phone');
    const phone = await post('/refresh', first.body);
    expect([browser, first, phone].map(kindOf)).toEqual([BROWSER, PHONE, PHONE]);
    await me(phone).expect(200);
    await post('/logout', phone.body).expect(204);
    await me(phone).expect(401);

    const script = { Cookie: jarOf(browser).join('; '), 'X-Client': 'phone' };
    await request(url).get('/me').set(script).expect(200);
    expect(kindOf(await post('/refresh').set(script))).toEqual(BROWSER);
    expect(kindOf(await post('/login', ADA).set(script))).toEqual(BROWSER);
    await post('/login', ADA).set(CROSS).expect(403);
  });

  test('the guide to caching marks the responses to a bearer token as private', async () => {
    const app = express();
    runCode(recipe('caching'), { ...ownParts(), app, handler: (req, res) => res.end() });
    const token = await createSigner(jwt)({ sub: '1' });
    await request(app)
      .get('/me')
      .auth(token, { type: 'bearer' })
      .expect(200)
      .expect('Cache-Control', 'private, no-store');
  });

  test('devices', async () => {
    const { open, submit } = await build('devices');
    const logIn = async (device) => jarOf(await submit('/login', ADA).set('User-Agent', device));
    const [phone, laptop] = [await logIn('phone'.repeat(300)), await logIn('laptop')];
    const here = { device: 'laptop', isThisOne: true };
    await open('/devices', laptop).expect([{ device: 'phone'.repeat(30), isThisOne: false }, here]);
    await submit('/devices/logout-others').set('Cookie', laptop).expect(204);
    await open('/devices', laptop).expect([here]);
    await open('/devices', phone).expect(303);
  });

  describe('a second factor', () => {
    async function start() {
      const app = await build(['limit-login-attempts', 'second-factor']);
      jest.spyOn(console, 'warn').mockImplementation(() => {});
      async function passPassword(path = '/login') {
        const answer = await app.submit(path, { ...ADA, remember: 'on' }).expect(200);
        expect(jarOf(answer)).toEqual([]);
        const [, action, step] = /action="(.*?)".*value="(.*?)"/s.exec(answer.text);
        return (code) => app.submit(action, { step, code });
      }
      return { ...app, passPassword };
    }

    test('logs in once, with both', async () => {
      const { open, submit, passPassword } = await start();
      await submit('/login?next=/a', { ...ADA, password: 'x' }).expect(
        'Location',
        '/login?error=credentials_invalid&next=%2Fa',
      );
      await submit('/code', { code: '123456' }).expect('Location', /one_time_token_invalid/);
      const enter = await passPassword('/login?next=/account');
      await enter('123456').set(CROSS).expect(403);
      const login = await enter('123456').expect('Location', '/account');
      expect(setCookies(login).join()).toContain('Max-Age');
      await open('/account', jarOf(login)).expect(200);
      await enter('123456').expect('Location', /one_time_token_invalid/);
      await (await passPassword('/login?next=//evil.test'))('123456').expect('Location', '/');
    });

    test('stops after five guesses, and counts no right one', async () => {
      const { passPassword } = await start();
      await (await passPassword())('123456').expect('Location', '/');
      for (const code of '12345')
        await (await passPassword())(code).expect('Location', /credentials_invalid/);
      await (await passPassword())('123456').expect(429);
    });
  });

  test('a password reset', async () => {
    const { open, submit, sendMail } = await build('password-reset');
    const jar = jarOf(await submit('/login', ADA));
    for (const email of ['nobody', ADA.email, ADA.email])
      await submit('/forgot', { email }).expect(200, /If that/);
    await eventually(() => expect(sendMail).toHaveBeenCalledTimes(2));
    const [link, other] = sendMail.mock.calls.map((call) =>
      call[1].replace('https://app.example.com', ''),
    );
    await open(link).expect(200);
    await submit(link, { password: 'short' }).expect(400);
    await submit(link, { password: 'new password' }).expect('Location', '/login');
    for (const used of [link, other]) await open(used).expect(401);
    await open('/account', jar).expect(303);
    await submit('/login', { ...ADA, password: 'new password' }).expect('Location', '/');
  });

  test('a password reset with `limit: 1` cancels the earlier link', async () => {
    const given = { ...ownParts(), app: express().set('env', 'test') };
    const code = recipe('password-reset').replace('store }', 'store, limit: 1 }');
    const { resets } = runCode(`${code}; export { resets }`, {
      ...given,
      sessions: createSessions(jwt),
    });
    const tokens = [await resets.issue({ sub: '1' }), await resets.issue({ sub: '1' })];
    await request(given.app).get(`/reset?token=${tokens[0]}`).expect(401);
    await request(given.app).get(`/reset?token=${tokens[1]}`).expect(200);
  });

  test('the stricter password reset lets one of two overlapping requests through', async () => {
    const given = {
      ...ownParts(),
      app: express().set('env', 'test'),
      sessions: createSessions(jwt),
    };
    const saved = deferred();
    given.users.setPassword = () => saved.promise;
    const [, line] = /add `(await resets.redeem.*?)`/.exec(
      readPage('docs/guides/password-reset.md'),
    );
    const code = recipe('password-reset').replace('await users.setPassword', `${line}; $&`);
    const { resets } = runCode(`${code}; export { resets }`, given);
    const link = `/reset?token=${await resets.issue({ sub: '1' })}`;
    const statuses = [1, 2].map(async () => {
      const { status } = await request(given.app).post(link).send('password=new password');
      saved.resolve();
      return status;
    });
    expect((await Promise.all(statuses)).sort()).toEqual([303, 401]);
  });

  test("a password reset's error handler explains a bad link and an outage", async () => {
    captureWarnings();
    const [app, store] = [express(), breakableStore()];
    const given = { ...ownParts(), app, store, sessions: createSessions(jwt) };
    const [routes, errors] = blocksOf('docs/guides/password-reset.md', 'ts');
    const { resets } = runCode(`${routes}; export { resets }`, given);
    runCode(errors, given);
    const token = await resets.issue({ sub: '1' });
    await request(app)
      .get('/reset?token=x')
      .expect(401, /has expired/);
    store.broken = ['get', 'list'];
    await request(app)
      .get(`/reset?token=${token}`)
      .expect(503, /send the form again/);
  });

  test('a login through another provider', async () => {
    const provider = createTestIssuer();
    jest.spyOn(global, 'fetch').mockImplementation(provider.fetch);
    const { issuer: OIDC_ISSUER, audience: OIDC_CLIENT_ID } = provider.options;
    const { url, open, users } = await build('social-login', {
      OIDC_ISSUER,
      OIDC_CLIENT_ID,
    });
    const post = (id_token) => request(url).post('/login/social').send({ id_token });
    await post(await provider.token({ aud: 'another client' })).expect(401);
    await post(await provider.token())
      .set(CROSS)
      .expect(403);
    await open('/account', jarOf(await post(await provider.token()))).expect({ name: 'Ada' });
    expect(users.findOrCreate.mock.calls).toEqual([['https://issuer.test test-user']]);
  });
});
