// One createSessions serves browsers, which get cookies, and phones, which get tokens in the body.
const { createSessions } = require('jwtgate');
const { CROSS } = require('../support/cookies');
const { ACCESS, maxAgesOf, mistakeIn, outcomeOf, serveApp } = require('../support/devices');
const { jwt, mistake } = require('../support/tokens');

const PHONE = { phone: 'yes' };
const when = (req) => !req.headers.phone;
const serve = (options, cookies) => serveApp({ cookies: { when, ...cookies }, ...options });

const shapeOf = (answer) => ({
  fields: Object.keys(answer.body).sort(),
  cookies: Object.keys(maxAgesOf(answer)).sort(),
});
const IN_BODY = {
  fields: ['access_token', 'expires_in', 'refresh_token', 'token_type'],
  cookies: [],
};
const IN_COOKIES = { fields: ['expires_in'], cookies: ['access', 'refresh'] };

test.each([
  ['a browser', {}, IN_COOKIES],
  ['a phone', PHONE, IN_BODY],
])('%s starts, logs in, refreshes and logs out in its own way', async (_, headers, shape) => {
  const app = await serve();
  expect(shapeOf(await app.device(headers).start({ sub: 'bo' }))).toEqual(shape);
  const ada = app.device(headers);
  expect([await ada.logIn(), await ada.refresh()].map(shapeOf)).toEqual([shape, shape]);
  const copy = ada.copy();
  expect(await copy.use()).toBe('ok');
  expect(shapeOf(await ada.logOut()).cookies).toEqual(shape.cookies);
  expect(await copy.use()).toBe('token_revoked');
});

test('only false gives tokens in the body, and when may be async', async () => {
  let result;
  const app = await serve({}, { when: async () => result });
  for (result of [undefined, null, 0, '', 'false', false]) {
    expect(shapeOf(await app.device().logIn())).toEqual(result === false ? IN_BODY : IN_COOKIES);
  }
});

test('at the login route, when can read the body', async () => {
  const app = await serve({}, { when: (req) => req.body.client !== 'phone' });
  expect(shapeOf(await app.device(CROSS).logIn('ada', { client: 'phone' }))).toEqual(IN_BODY);
  expect(shapeOf(await app.device().logIn())).toEqual(IN_COOKIES);
});

test('if when throws, nobody is logged in', async () => {
  const app = await serve({}, { when: () => Promise.reject(new Error('down')) });
  const ada = app.device();
  for (const answer of [await ada.logIn(), await ada.start({ sub: 'ada' })]) {
    expect(outcomeOf(answer)).toBe('500 Error');
  }
  expect(await app.sessions.list('ada')).toEqual([]);
});

test('a request with one of the cookies gets cookies, and when is not asked', async () => {
  const asked = jest.fn(when);
  const app = await serve({}, { when: asked });
  const { jar } = await app.logIn();
  asked.mockClear();
  for (const [name, value] of Object.entries(jar)) {
    const script = () => app.device({ ...PHONE, Cookie: `${name}=${value}` });
    expect(shapeOf(await script().logIn())).toEqual(IN_COOKIES);
    expect(shapeOf(await script().start({ sub: 'ada' }))).toEqual(IN_COOKIES);
  }
  expect(asked).not.toHaveBeenCalled();
  expect(shapeOf(await app.device({ ...PHONE, Cookie: 'theme=dark' }).logIn())).toEqual(IN_BODY);
});

describe('a refresh', () => {
  test('from the cookie answers in cookies, whatever when would say', async () => {
    const ada = await (await serve()).logIn();
    Object.assign(ada.headers, PHONE);
    expect(shapeOf(await ada.refresh())).toEqual(IN_COOKIES);
  });

  test('from the body answers in the body, whatever when would say', async () => {
    const ada = await (await serve()).logIn('ada', PHONE);
    ada.headers = {};
    expect(shapeOf(await ada.refresh())).toEqual(IN_BODY);
  });

  test('with the same token in the body and the cookie counts as from the cookie', async () => {
    const ada = await (await serve()).logIn();
    ada.tokens.refresh_token = ada.refreshToken;
    const foreign = Object.assign(ada.copy(), { headers: CROSS });
    expect(outcomeOf(await foreign.refresh())).toBe('403 cross_origin');
    expect(shapeOf(await ada.refresh())).toEqual(IN_COOKIES);
  });

  test("from the body never gives the tokens of the cookies' login", async () => {
    const app = await serve();
    const [ada, bo] = [await app.logIn(), await app.logIn('bo', PHONE)];
    ada.tokens.refresh_token = 'unknown';
    expect(outcomeOf(await ada.refresh())).toBe('401 refresh_invalid');
    ada.tokens.refresh_token = bo.refreshToken;
    expect([shapeOf(await ada.refresh()), ada.claims.sub]).toEqual([IN_BODY, 'bo']);
  });
});

describe('from another origin', () => {
  async function identify(app, headers) {
    const path = app.mount([], (req) => app.sessions.identify(req));
    return app.device(headers).send('post', path, { email: 'ada', password: 'right' });
  }

  test('a phone can log in, identify, refresh and log out', async () => {
    const app = await serve();
    const ada = app.device({ ...PHONE, ...CROSS });
    const answers = [await ada.logIn(), await identify(app, ada.headers), await ada.refresh()];
    expect([...answers, await ada.logOut()].map(outcomeOf)).toEqual(['200', '200', '200', '204']);
    expect(await app.sessions.list('ada')).toEqual([]);
  });

  test('a browser cannot, even if its request claims to be from a phone', async () => {
    const app = await serve();
    const ada = await app.logIn();
    app.calls.length = 0;
    ada.headers = { ...PHONE, ...CROSS };
    for (const answer of [
      await app.device(CROSS).logIn(),
      await identify(app, CROSS),
      await ada.logIn(),
      await ada.refresh(),
      await ada.logOut(),
    ]) {
      expect(outcomeOf(answer)).toBe('403 cross_origin');
    }
    expect(app.calls).toEqual([]);
  });

  test('a logout with no cookies clears none', async () => {
    const answer = await (await serve()).device(CROSS).logOut();
    expect([answer.status, maxAgesOf(answer)]).toEqual([204, {}]);
  });

  test('sameOrigin still refuses a phone', async () => {
    const app = await serve();
    const ada = app.device({ ...PHONE, ...CROSS });
    expect(await ada.use(app.sessions.sameOrigin)).toBe('cross_origin');
  });
});

test('with pages, a phone gets no redirect and no next', async () => {
  const app = await serve({ pages: { login: '/form' } });
  const ada = app.device({ ...PHONE, Accept: 'text/html' });
  expect(outcomeOf(await ada.logIn('ada', { password: 'wrong' }))).toBe('401 credentials_invalid');
  expect([await ada.logIn(), await ada.start({ sub: 'ada' })].map(shapeOf)).toEqual([
    IN_BODY,
    IN_BODY,
  ]);
  expect((await ada.update({ org: 'second' })).body).not.toHaveProperty('next');
  expect(outcomeOf(await app.device({ Accept: 'text/html' }).logIn())).toBe('303');
});

test("with only: 'refresh', a phone gets its refresh token in the body too", async () => {
  const app = await serve({}, { only: 'refresh' });
  const [phone, browser] = [app.device(PHONE), app.device()];
  const split = { fields: ['access_token', 'expires_in', 'token_type'], cookies: ['refresh'] };
  expect([await phone.logIn(), await phone.refresh()].map(shapeOf)).toEqual([IN_BODY, IN_BODY]);
  expect([await browser.logIn(), await browser.refresh()].map(shapeOf)).toEqual([split, split]);
});

test("the cookie's size limit also holds for a phone", async () => {
  const ada = (await serve()).device(PHONE);
  expect(mistakeIn(await ada.start({ sub: 'ada', note: 'a'.repeat(4000) }))).toContain('4096');
});

test('without when, a refresh token in the body is still answered in cookies', async () => {
  const app = await serveApp({ cookies: true });
  const ada = app.device();
  ada.tokens.refresh_token = (await app.logIn()).refreshToken;
  const foreign = Object.assign(ada.copy(), { headers: CROSS });
  expect(outcomeOf(await foreign.refresh())).toBe('403 cross_origin');
  expect([shapeOf(await ada.refresh()), ACCESS in ada.jar]).toEqual([IN_COOKIES, true]);
  expect(outcomeOf(await app.device(CROSS).logOut())).toBe('403 cross_origin');
});

test('a when that is no function stops the start-up', () => {
  expect(mistake(() => createSessions({ ...jwt, cookies: { when: false } }))).toContain('`when`');
});

test('start gives no cookies to a request that identify has spared the origin check', async () => {
  const app = await serve({}, { when: jest.fn(() => true).mockReturnValueOnce(false) });
  const path = app.mount([], async (req, res) => {
    const { id } = await app.sessions.identify(req);
    return app.sessions.start({ sub: id }, req, res);
  });
  const answer = await app.device(CROSS).send('post', path, { email: 'ada', password: 'right' });
  expect(shapeOf(answer)).toEqual(IN_BODY);
});

test('a browser gets cookies from start even if the app has removed the Cookie header', async () => {
  const app = await serve();
  const ada = await app.logIn();
  ada.headers = PHONE;
  const answer = await ada.call((req, res) => {
    delete req.headers.cookie;
    return app.sessions.start({ sub: 'ada' }, req, res);
  });
  expect(shapeOf(answer)).toEqual(IN_COOKIES);
});

test('a second verifyRequest does not forget the cookies that the app has removed', async () => {
  const app = await serve();
  const ada = await app.logIn();
  ada.headers = PHONE;
  const answer = await ada.call(async (req, res) => {
    await app.guard.verifyRequest(req);
    delete req.headers.cookie;
    await expect(app.guard.verifyRequest(req)).rejects.toMatchObject({ code: 'token_missing' });
    return app.sessions.start({ sub: 'ada' }, req, res);
  }, []);
  expect(shapeOf(answer)).toEqual(IN_COOKIES);
});

test.each([when, undefined])(
  'a logout ends the login whose cookies the app has removed since the guard, with when: %p',
  async (option) => {
    const app = await serveApp({ cookies: option ? { when } : true });
    const ada = await app.logIn();
    const strip = (req, res, next) => (delete req.headers.cookie, next());
    const answer = await ada.call(() => {}, [app.guard, strip, app.sessions.logout]);
    expect([answer.status, await app.sessions.list('ada')]).toEqual([204, []]);
  },
);
