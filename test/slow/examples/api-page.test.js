const { useChromium } = require('../support/chromium');
const { eventually, listen } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { startExample } = require('../support/programs');
const { startProxy } = require('./proxy');
const { enterPassword, goBack, lasting, PHONE, placeOf, press, shows } = require('./visitor');

// Longer than Playwright's 30 s for one step, so that a failure names its step.
jest.setTimeout(90_000);

describeWith('chromium', 'the example page', () => {
  const newPage = useChromium();

  const start = async (PAGE_EXPIRES_IN = '10m') =>
    (await startExample('api/server.ts', { PORT: '0', PAGE_EXPIRES_IN })).url;
  const claimsOn = async (page) => JSON.parse(await page.locator('#claims').innerText());

  async function logIn(url, name, password = `${name}-demo`) {
    const page = await newPage();
    await page.goto(url);
    await enterPassword(page, password, name);
    if (password.endsWith('demo')) await shows(page, 'claims', `${name}@example.com`);
    return page;
  }

  /** Logs the user in on a page of the test's choice, and fills each of its cards. */
  async function useSite(page, url) {
    await page.goto(url);
    await enterPassword(page);
    await shows(page, 'logins', 'This browser');
    await Promise.all([page.waitForResponse('**/logins'), press(page, 'User route')]);
    await shows(page, 'activity', '"total":42');
    return page;
  }

  /** What is left of that visit, in sight or hidden. */
  const tracesOn = async (page) =>
    (await page.locator('body').textContent()).match(/"user@example.com"|"total"|Chrome on/g);

  /** Resolves once the page has dealt with the answers that were sent before. */
  const settle = (page) => page.evaluate(() => fetch('/style.css').then((answer) => answer.text()));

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

  describe('after a logout', () => {
    test('Back shows nothing private, even before the server answers', async () => {
      const proxy = await startProxy(await start());
      const page = await newPage();
      await page.addInitScript("addEventListener('pageshow', (e) => (restored = e.persisted))");
      await useSite(page, proxy.url);
      await page.goto(`${proxy.url}/style.css`);
      await page.request.post(`${proxy.url}/browser/logout`);
      const me = proxy.hold('/me');
      await goBack(page, `${proxy.url}/`);
      await eventually(async () => expect(await page.evaluate('restored')).toBe(true));
      expect(await tracesOn(page)).toBeNull();
      me.release();
      await shows(page, 'login', 'Log in');
    });

    test('Back to the page in an earlier entry of the history asks for a login', async () => {
      const url = await start();
      const page = await useSite(await newPage(), url);
      await page.goto(`${url}/?again`);
      await press(page, 'Log out here');
      await shows(page, 'login', 'Log in');
      await goBack(page, `${url}/`);
      await shows(page, 'login', 'Log in');
      expect(await tracesOn(page)).toBeNull();
    });

    test.each(['/me', '/orders', '/logins'])('Back to %s is refused', async (path) => {
      const url = await start();
      const page = await logIn(url, 'user');
      expect((await page.goto(url + path)).status()).toBe(200);
      await page.goto(url);
      await press(page, 'Log out here');
      await shows(page, 'login', 'Log in');
      await goBack(page, url + path);
      expect(await page.locator('body').innerText()).toMatch('token_missing');
    });

    test("the next person sees nothing of the last one's while the list loads", async () => {
      const proxy = await startProxy(await start());
      const page = await useSite(await newPage(), proxy.url);
      await press(page, 'Log out here');
      await shows(page, 'login', 'Log in');
      const email = await page.getByLabel('Email').inputValue();
      proxy.hold('/logins');
      await enterPassword(page, 'admin-demo', 'admin');
      await shows(page, 'claims', 'admin@example.com');
      expect([await tracesOn(page), email]).toEqual([null, '']);
    });

    test.each(['/orders', '/me', '/logins'])('a late answer from %s is dropped', async (path) => {
      const proxy = await startProxy(await start());
      const page = await useSite(await newPage(), proxy.url);
      const late = proxy.hold(path);
      await press(page, 'User route');
      await late.answered;
      await press(page, 'Log out here');
      await shows(page, 'login', 'Log in');
      proxy.hold('/me');
      late.release();
      await settle(page);
      expect(await tracesOn(page)).toBeNull();
    });

    test('the page is empty though the server then goes away', async () => {
      const proxy = await startProxy(await start());
      const page = await useSite(await newPage(), proxy.url);
      proxy.cut('/me');
      await press(page, 'Log out here');
      await eventually(async () => expect(await tracesOn(page)).toBeNull());
    });

    test.each(['Log out here', 'Log out everywhere'])(
      'a second tab follows "%s", and the next login',
      async (button) => {
        const url = await start();
        const first = await useSite(await newPage(), url);
        const second = await first.context().newPage();
        await second.goto(url);
        await shows(second, 'logins', 'This browser');
        await press(first, button);
        await shows(second, 'login', 'Log in');
        expect(await tracesOn(second)).toBeNull();
        await enterPassword(first, 'admin-demo', 'admin');
        await shows(second, 'claims', 'admin@example.com');
      },
    );

    test('a page whose own logout comes too late asks for a login', async () => {
      const url = await start();
      const page = await useSite(await newPage(), url);
      await page.request.post(`${url}/browser/logout`);
      await press(page, 'Log out the others');
      await shows(page, 'login', 'Log in');
      expect(await tracesOn(page)).toBeNull();
    });

    test('a tab that comes into view learns what another device did', async () => {
      const url = await start();
      const [tab, other] = [await useSite(await newPage(), url), await logIn(url, 'user')];
      await press(other, 'Log out everywhere');
      await shows(other, 'login', 'Log in');
      // Under Playwright every tab is always in view.
      await tab.evaluate("document.dispatchEvent(new Event('visibilitychange'))");
      await shows(tab, 'login', 'Log in');
    });
  });

  test('a failed logout is in sight on a phone, and stays there', async () => {
    const proxy = await startProxy(await start());
    const page = await useSite(await newPage(PHONE), proxy.url);
    proxy.cut('/browser/logout');
    await press(page, 'Log out here');
    await shows(page, 'problem', 'The logout failed.');
    const { y, height } = await page.locator('#problem').boundingBox();
    expect(await page.evaluate('scrollY')).toBeGreaterThan(100);
    expect(y).toBeGreaterThanOrEqual(0);
    expect(y + height).toBeLessThan(PHONE.viewport.height);

    await Promise.all([page.waitForResponse('**/logins'), press(page, 'Admin route')]);
    await shows(page, 'problem', 'The logout failed.');
  });

  test('an outage is announced for as long as it lasts', async () => {
    const proxy = await startProxy(await start());
    const page = await newPage();
    proxy.cut('/me');
    await page.goto(proxy.url);
    await shows(page, 'outage', 'The server cannot be reached.');
    proxy.mend('/me');
    await shows(page, 'login', 'Log in');
    expect(await page.locator('#outage').isVisible()).toBe(false);
  });

  test('the second click of a double click does not log out', async () => {
    const page = await useSite(await newPage(), await start());
    const posts = [];
    page.on('request', (request) => request.method() === 'POST' && posts.push(request.url()));
    await page.mouse.move(...(await placeOf(page, 'Log out here')));
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });
    await settle(page);
    expect(posts).toEqual([]);
  });

  test.each([
    ['fast', 120_000],
    ['slow', -120_000],
  ])('asks again when the token ends, on a device whose clock is %s', async (_, error) => {
    const url = await start('50s');
    const page = await newPage();
    await page.clock.install({ time: Date.now() + error });
    await page.goto(url);
    await enterPassword(page);
    await shows(page, 'logins', 'This browser');
    expect(await page.locator('#time-left').innerText()).toMatch(/^(50|[34]\d) s$/);
    let asked = 0;
    page.on('request', (request) => (asked += Number(request.url().endsWith('/me'))));
    await page.clock.runFor(5000);
    await settle(page);
    expect(asked).toBe(0);
    await page.clock.fastForward(46_000);
    await settle(page);
    expect(asked).toBe(1);
  });

  test('the reset form names its account, and opens for a reset link alone', async () => {
    const { url, printed } = await startExample('api/server.ts');
    const page = await newPage();
    await page.goto(`${url}/#top`);
    await shows(page, 'login', 'Log in');
    await settle(page);
    expect([page.url(), await page.locator('#problem').textContent()]).toEqual([`${url}/#top`, '']);

    await page.getByLabel('Email').fill('admin@example.com');
    await press(page, 'Send me a reset link');
    await page.goto(await eventually(() => /Reset link for \S+ (\S+)/.exec(printed())[1]));
    await shows(page, 'reset', 'Choose a new password');
    expect(await page.getByLabel('Account').inputValue()).toBe('admin@example.com');
  });

  test('a device has the date of its login', async () => {
    const page = await useSite(await newPage({ locale: 'en-US' }), await start());
    const date = /\w{3} \d+, \d{4}, \d+:\d\d/.source;
    expect(await page.locator('#logins').innerText()).toMatch(
      new RegExp(`since ${date}.*renewed ${date}`),
    );
  });
});
