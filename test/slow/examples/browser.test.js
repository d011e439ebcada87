const { URI } = require('otpauth');
const { useChromium } = require('../support/chromium');
const { eventually, listen } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { startExample } = require('../support/programs');

// Longer than Playwright's 30 s for one step, so that a failure names its step.
jest.setTimeout(90_000);

const press = (page, name) => page.getByRole('button', { name }).click();

/** Whether the browser will keep each of its cookies when it closes. */
const lasting = async (page) => (await page.context().cookies()).map(({ expires }) => expires > 0);

describeWith('chromium', 'the example page', () => {
  const newPage = useChromium();

  const start = async (PAGE_EXPIRES_IN = '10m') =>
    (await startExample('api/server.ts', { PORT: '0', PAGE_EXPIRES_IN })).url;
  const shows = (page, id, text) =>
    eventually(async () => expect(await page.locator(`#${id}:visible`).innerText()).toMatch(text));
  const claimsOn = async (page) => JSON.parse(await page.locator('#claims').innerText());

  async function logIn(url, name, password = `${name}-demo`) {
    const page = await newPage();
    await page.goto(url);
    await page.getByLabel('Email').fill(`${name}@example.com`);
    await page.getByLabel('Password', { exact: true }).fill(password);
    await press(page, 'Log in');
    if (password.endsWith('demo')) await shows(page, 'claims', `${name}@example.com`);
    return page;
  }

  test('logs in, calls both routes, keeps its cookies from scripts, and logs out', async () => {
    const url = await start();
    await shows(await logIn(url, 'user', 'wrong'), 'problem', 'The credentials are wrong.');
    const page = await logIn(url, 'user');
    await shows(page, 'time-left', /^(600|5\d\d) s$/);
    await press(page, 'User route');
    await shows(page, 'activity', /200 \/orders/);
    await press(page, 'Admin route');
    await shows(page, 'activity', /403 \/admin/);

    expect(await page.context().cookies()).toHaveLength(2);
    expect(await page.evaluate('document.cookie')).toBe('');
    await press(page, 'Log out here');
    await shows(page, 'login', 'Log in');
    expect(await page.context().cookies()).toEqual([]);
  });

  test('lists logins, and logs out everywhere', async () => {
    const url = await start();
    const [first, second] = [await logIn(url, 'admin'), await logIn(url, 'admin')];
    await press(first, 'Admin route');
    await shows(first, 'activity', /200 \/admin/);
    // The last step of this tab's update, which must not be the one to meet the logout.
    await shows(first, 'logins', /^This browser.*\nElsewhere/);
    await shows(second, 'logins', /^Elsewhere.*\nThis browser/);
    await press(second, 'Log out everywhere');
    await shows(second, 'login', 'Log in');
    await press(first, 'User route');
    await shows(first, 'login', 'Log in');
  });

  test('remembers only who asks for it, and logs out the other devices', async () => {
    const url = await start();
    const [first, second] = [
      await logIn(url, 'user'),
      await newPage({ userAgent: 'iPhone Safari' }),
    ];
    await second.goto(url);
    await second.getByLabel('Email').fill('user@example.com');
    await second.getByLabel('Password', { exact: true }).fill('user-demo');
    await second.getByLabel('Remember me').check();
    await press(second, 'Log in');
    await shows(second, 'logins', /^Elsewhere: Chrome on .*\nThis browser: Safari on iPhone/);
    expect([await lasting(first), await lasting(second)]).toEqual([
      [false, false],
      [true, true],
    ]);
    await press(second, 'Log out the others');
    await shows(second, 'logins', /^This browser.*$/);
    await first.reload();
    await shows(first, 'login', 'Log in');
  });

  test('resets a password by a link that works once, and ends the old logins', async () => {
    const { url, printed } = await startExample('api/server.ts');
    const [old, page] = [await logIn(url, 'user'), await logIn(url, 'user', 'forgotten')];
    await press(page, 'Send me a reset link');
    const link = await eventually(
      () => /Reset link for user@example.com: (\S+)/.exec(printed())[1],
    );
    await (await newPage()).goto(link);
    await page.goto(link);
    await page.getByLabel('New password').fill('another-demo');
    await press(page, 'Save');
    await shows(page, 'notice', 'The password is changed');
    await old.reload();
    await shows(old, 'login', 'Log in');
    await page.goto(link);
    await shows(page, 'problem', 'already used');
    await logIn(url, 'user', 'another-demo');
  });

  test('two tabs cross two expiries together, and stay in one login', async () => {
    const url = await start('3s');
    const first = await logIn(url, 'user');
    const { sid } = await claimsOn(first);
    const second = await first.context().newPage();
    await second.goto(url);
    for (const tab of [first, second]) {
      await shows(tab, 'activity', /renewed.*renewed/s);
      await press(tab, 'User route');
      await shows(tab, 'activity', /200 \/orders/);
      expect((await claimsOn(tab)).sid).toBe(sid);
    }
  });

  // Another port is another origin but the same site, so SameSite does not stop the cookies.
  test.each(['/logout-everywhere', '/browser/logout', '/browser/login'])(
    'a form that another origin posts to %s is refused',
    async (path) => {
      const url = await start();
      const page = await logIn(url, 'user');
      const other = await listen((req, res) =>
        res.setHeader('Content-Type', 'text/html').end(`<form method="post" action="${url}${path}">
          <input name="email" value="admin@example.com"><input name="password" value="admin-demo">
          <button>Send</button></form>`),
      );
      await page.goto(other.url);
      const [response] = await Promise.all([page.waitForResponse(url + path), press(page, 'Send')]);
      expect([response.status(), (await response.json()).error]).toEqual([403, 'cross_origin']);
      await page.waitForURL(url + path);
      await page.goto(url);
      await shows(page, 'claims', 'user@example.com');
    },
  );
});

describeWith('chromium', 'the example with a second factor, with JavaScript off', () => {
  const newPage = useChromium();
  const problemOn = (page) => page.getByRole('alert').innerText();

  async function start() {
    const { url, output } = await startExample('two-factor/server.ts');
    const totp = URI.parse(/otpauth:\S+/.exec(output)[0]);
    const page = await newPage({ javaScriptEnabled: false });
    await page.goto(`${url}/account?tab=1`);
    return { url, page, totp };
  }

  async function enterPassword(page, password = 'user-demo') {
    await page.getByLabel('Email').fill('user@example.com');
    await page.getByLabel('Password').fill(password);
    await press(page, 'Log in');
  }

  async function enterCode(page, code) {
    await page.getByLabel('Code').fill(code);
    await Promise.all([page.waitForEvent('load'), press(page, 'Go on')]);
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
});
