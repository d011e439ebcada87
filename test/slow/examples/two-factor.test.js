const request = require('supertest');
const { useChromium } = require('../support/chromium');
const { eventually } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { startExample } = require('../support/programs');
const { startProxy } = require('./proxy');
const {
  enterCode,
  enterPassword,
  goBack,
  lasting,
  PHONE,
  placeOf,
  press,
  shows,
  startTwoFactor,
} = require('./visitor');

// Longer than Playwright's 30 s for one step, so that a failure names its step.
jest.setTimeout(90_000);

describeWith('chromium', 'the example with a second factor, with JavaScript off', () => {
  const newPage = useChromium();
  const problemOn = (page) => page.getByRole('alert').innerText();

  const textOn = (page) => page.locator('body').innerText();

  async function start(device) {
    const { url: siteUrl, totp } = await startTwoFactor();
    const proxy = await startProxy(siteUrl);
    const page = await newPage({ javaScriptEnabled: false, ...device });
    await page.goto(`${proxy.url}/account?tab=1`);
    return { url: proxy.url, proxy, page, totp };
  }

  test('needs both, leads back to the page that was asked for, and takes a code once', async () => {
    const { url, page, totp } = await start();
    await enterPassword(page, 'wrong');
    expect(await problemOn(page)).toMatch(/password is wrong/);
    await page.getByLabel('Remember me').check();
    await enterPassword(page);
    await enterCode(page, 'abcdef');
    expect([await problemOn(page), await lasting(page)]).toEqual([
      expect.stringMatching(/code is wrong/),
      [],
    ]);
    const code = totp.generate();
    await enterCode(page, code);
    expect([page.url(), await lasting(page)]).toEqual([`${url}/account?tab=1`, [true, true]]);

    await press(page, 'Log out');
    await enterPassword(page);
    await enterCode(page, code);
    expect(await problemOn(page)).toMatch(/already used/);
  });

  test('stops after five guesses, however often the password is entered', async () => {
    const { url, page, totp } = await start();
    for (const code of [...Array(5).fill('abcdef'), totp.generate()]) {
      await page.goto(url);
      await enterPassword(page);
      await enterCode(page, code);
    }
    expect([await problemOn(page), await lasting(page)]).toEqual([
      expect.stringMatching(/Too many/),
      [],
    ]);
  });

  test('a double click logs in, though the browser drops the first answer', async () => {
    const { url, proxy, page, totp } = await start();
    await enterPassword(page);
    await page.getByLabel('Code').fill(totp.generate());
    const [button, first] = [await placeOf(page, 'Go on'), proxy.hold('/code')];
    await page.mouse.click(...button);
    await first.answered;
    await Promise.all([page.waitForEvent('load'), page.mouse.click(...button)]);
    expect(await textOn(page)).toMatch('You are logged in');
    expect(page.url()).toBe(`${url}/account?tab=1`);
  });

  test.each([
    ['a desktop', {}],
    ['a phone', PHONE],
  ])('on %s, "Log out" is above all of the code form', async (_, device) => {
    const { page, totp } = await start(device);
    await enterPassword(page);
    const form = await page.locator('form').boundingBox();
    await enterCode(page, totp.generate());
    const { y, height } = await page.getByRole('button', { name: 'Log out' }).boundingBox();
    expect(y + height).toBeLessThan(form.y);
  });

  test('after a logout, Back asks for a login', async () => {
    const { url, page, totp } = await start();
    await enterPassword(page);
    await enterCode(page, totp.generate());
    await Promise.all([page.waitForURL('**/login'), press(page, 'Log out')]);
    await goBack(page, `${url}/login?next=%2Faccount%3Ftab%3D1`);
    expect(await page.title()).toBe('Log in');
  });

  test('a wrong password keeps the address, as text, and "Remember me"', async () => {
    const { url, page } = await start();
    await page.getByLabel('Remember me').check();
    await enterPassword(page, 'wrong');
    expect(await problemOn(page)).toMatch(/password is wrong/);
    expect(await page.getByLabel('Email').inputValue()).toBe('user@example.com');
    expect(await page.getByLabel('Password').inputValue()).toBe('');
    expect(await page.getByLabel('Remember me').isChecked()).toBe(true);

    const email = '"><b>bold</b>';
    const answer = await page.request.post(`${url}/login`, { form: { email, password: 'x' } });
    await page.setContent(await answer.text());
    expect(await page.getByLabel('Email').inputValue()).toBe(email);
  });

  test('too many passwords give the form, with a reason', async () => {
    const { url, page } = await start();
    for (let tries = 0; tries < 10; tries++) await request(url).post('/login').type('form');
    await enterPassword(page);
    await page.waitForURL(`${url}/login`);
    expect(await textOn(page)).toMatch(/^Log in\s+Too many attempts/);
    expect(await page.getByLabel('Email').inputValue()).toBe('user@example.com');
    expect(await page.locator('[name=next]').inputValue()).toBe('/account?tab=1');
  });

  test.each([
    ['/code', 200, 'Log in'],
    ['/logout', 200, 'Log in'],
    ['/nowhere', 404, 'Not found'],
  ])('%s by GET gives a page', async (path, status, title) => {
    const { url, page } = await start();
    expect([(await page.goto(url + path)).status(), await page.title()]).toEqual([status, title]);
  });
});

describeWith('chromium', 'the example with a second factor, with JavaScript on', () => {
  const newPage = useChromium();

  async function logIn(page, { url, totp }) {
    await page.goto(`${url}/account`);
    await enterPassword(page);
    await enterCode(page, totp.generate());
  }

  test('after a logout, Back restores the login form but not the account', async () => {
    const [site, page] = [await startTwoFactor(), await newPage()];
    await page.addInitScript("addEventListener('pageshow', (e) => (restored = e.persisted))");
    await logIn(page, site);
    await Promise.all([page.waitForURL('**/login'), press(page, 'Log out')]);
    await page.goto(`${site.url}/login?again`);
    await goBack(page, `${site.url}/login`);
    await eventually(async () => expect(await page.evaluate('restored')).toBe(true));
    await goBack(page, `${site.url}/login?next=%2Faccount`);
    expect(await page.title()).toBe('Log in');
  });

  test('shares a browser with the other site, and neither logs the other out', async () => {
    const [site, api] = [await startTwoFactor(), await startExample('api/server.ts')];
    const page = await newPage();
    await page.goto(api.url);
    await enterPassword(page);
    await shows(page, 'claims', 'user@example.com');
    await logIn(page, site);
    await page.goto(api.url);
    await shows(page, 'claims', 'user@example.com');
    await press(page, 'Log out here');
    await shows(page, 'login', 'Log in');
    await page.goto(site.url);
    expect(await page.title()).toBe('Your account');
  });
});

describe('the code form', () => {
  async function start() {
    const { url, totp } = await startTwoFactor();
    const post = (path, fields) => request(url).post(path).type('form').send(fields);
    const { text } = await post('/login', { email: 'user@example.com', password: 'user-demo' });
    const [, step] = /name="step" value="(.+?)"/.exec(text);
    return { totp, send: (code) => post('/code', { step, code }) };
  }

  test('may be sent again only with the right code, and only for a moment', async () => {
    const { totp, send } = await start();
    const code = totp.generate();
    await send(code).expect(303);
    await send('abcdef').expect(401, /code is wrong/);
    await send(code).expect(303);
    await eventually(() => send(code).expect(401, /took too long/));
  });

  test('stays out of caches after a wrong code, since it holds the step', async () => {
    const { send } = await start();
    await send('abcdef').expect(401).expect('Cache-Control', 'no-store');
  });

  test('is refused with a page when another origin sends it', async () => {
    const { totp, send } = await start();
    await send(totp.generate())
      .set('Sec-Fetch-Site', 'cross-site')
      .expect(403, /<h1>Log in/);
  });
});
