const { chromium } = require('playwright-core');
const { eventually, listen } = require('../support/http');
const { describeWith, findProgram } = require('../support/installed');
const { startExample } = require('../support/programs');

const OFFLINE = [
  'disable-quic',
  'disable-background-networking',
  'disable-component-update',
  'disable-sync',
];

// Longer than Playwright's 30 s for one step, so that a failure names its step.
jest.setTimeout(90_000);

describeWith('chromium', 'the example page', () => {
  let browser;
  beforeAll(async () => {
    const args = ['disable-gpu', 'no-first-run', ...OFFLINE].map((flag) => `--${flag}`);
    browser = await chromium.launch({ executablePath: findProgram('chromium'), args });
  });
  afterEach(() => Promise.all(browser.contexts().map((context) => context.close())));
  afterAll(() => browser.close());

  const start = async (PAGE_EXPIRES_IN = '10m') =>
    (await startExample('api/server.ts', { PORT: '0', PAGE_EXPIRES_IN })).url;
  const press = (page, name) => page.getByRole('button', { name }).click();
  const shows = (page, id, text) =>
    eventually(async () => expect(await page.locator(`#${id}:visible`).innerText()).toMatch(text));
  const claimsOn = async (page) => JSON.parse(await page.locator('#claims').innerText());

  async function logIn(url, name, password = `${name}-demo`) {
    const page = await (await browser.newContext()).newPage();
    await page.goto(url);
    await page.getByLabel('Email').fill(`${name}@example.com`);
    await page.getByLabel('Password').fill(password);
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
