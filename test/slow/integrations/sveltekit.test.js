// The SvelteKit guide, as printed: its production build on adapter-node, in Chromium.
const assert = require('node:assert/strict');
const { test } = require('node:test');
const { cookiesOf, fetchIn, logIn, placeOf, submit } = require('./sites/browser');
const { skipWithout, startChromium } = require('./sites/browser');
const { filesOf, SHARED_AUTH } = require('./sites/guide');
const { Site } = require('./sites/site');

const PACKAGES = [
  ...['jwtgate', 'svelte', 'vite', 'typescript', '@types/node'],
  ...['@sveltejs/kit', '@sveltejs/adapter-node', '@sveltejs/vite-plugin-svelte'],
];

/** What a new SvelteKit project has, and the pages that the guide leaves to its reader. */
const PROJECT = {
  'package.json': '{ "type": "module", "imports": { "#lib/*": "./src/lib/*" } }',
  'tsconfig.json': `{ "extends": "$app/tsconfig", "include": ["src"],
    "compilerOptions": { "strict": true, "checkJs": false, "types": ["$app/types", "node"] } }`,
  'vite.config.js': `import adapter from '@sveltejs/adapter-node';
    import { sveltekit } from '@sveltejs/kit/vite';
    export default { plugins: [sveltekit({ adapter: adapter() })] };`,
  'src/app.html': '<html><head>%sveltekit.head%</head><body>%sveltekit.body%</body></html>',
  'src/routes/+page.svelte': '<a href="/account">Account</a>',
  'src/routes/account/+page.svelte': `<script>let { data } = $props();</script>
    <h1>Account of {data.sub}</h1>
    <form method="post" action="/api/logout"><button>Log out</button></form>`,
  'src/routes/order/+page.server.js': `export const load = async ({ fetch }) =>
    (await fetch('/api/orders', { method: 'POST' })).json();`,
  'src/routes/order/+page.svelte': `<script>let { data } = $props();</script>
    <h1>Ordered by {data.orderedBy}</h1>`,
};

async function buildGuide(t) {
  const site = new Site(t);
  site.install(PACKAGES);
  const files = { ...PROJECT, ...Object.fromEntries(filesOf('sveltekit')) };
  // The two changes that the guide describes in words.
  files['src/lib/server/auth.ts'] = SHARED_AUTH.replace(
    'cookies: true,',
    "$& pages: { login: '/login' },",
  );
  files['src/routes/api/logout/+server.ts'] = files['src/routes/api/login/+server.ts'].replace(
    'sessions.login',
    'sessions.logout',
  );
  for (const [path, code] of Object.entries(files)) site.write(path, code);
  await site.run('node_modules/vite/bin/vite.js', 'build');
  await site.run('node_modules/typescript/bin/tsc', '--noEmit');
  await site.start(/Listening/, 'build/index.js');
  return site;
}

test('the SvelteKit guide', { skip: skipWithout('22.17'), timeout: 300_000 }, async (t) => {
  const site = await buildGuide(t);
  const openTab = await startChromium(t, site.url);
  const headingOf = (page) => page.locator('h1').textContent();
  const order = (page) => fetchIn(page, '/api/orders', 'POST');

  async function loggedIn(t, email = 'ada') {
    const page = await openTab(t);
    await page.goto('/account');
    await logIn(page, email, 'right');
    return page;
  }

  await t.test('logs in by the form, and returns to the page that was asked for', async (t) => {
    const page = await openTab(t);
    await page.goto('/', { waitUntil: 'networkidle' });
    await page.getByRole('link').click();
    await page.waitForURL('/login?next=%2Faccount');
    await logIn(page, 'ada', 'wrong');
    assert.equal(placeOf(page), '/login?error=credentials_invalid&next=%2Faccount');
    assert.match(await page.locator('form').textContent(), /did not work/);
    await logIn(page, 'ada', 'right');
    assert.deepEqual([placeOf(page), await headingOf(page)], ['/account', 'Account of ada']);
    assert.match((await page.reload()).headers()['cache-control'], /no-store/);
  });

  await t.test('takes an order only with the scope, and from its own origin', async (t) => {
    const [ada, bo, nobody] = [await loggedIn(t), await loggedIn(t, 'bo'), await openTab(t)];
    await nobody.goto('/');
    assert.deepEqual(await order(ada), [200, { orderedBy: 'ada' }]);
    assert.deepEqual(await order(bo), [403, 'insufficient_scope']);
    assert.deepEqual(await order(nobody), [401, 'token_missing']);
    // SvelteKit's own check lets JSON through.
    const headers = { origin: 'https://other.example', 'content-type': 'application/json' };
    const forged = await fetch(`${site.url}/api/orders`, {
      method: 'POST',
      headers: { ...headers, cookie: await cookiesOf(ada) },
    });
    assert.deepEqual([forged.status, (await forged.json()).error], [403, 'cross_origin']);
  });

  await t.test('renews an expired access token', async (t) => {
    const page = await loggedIn(t);
    const textAt = async (path) => (await page.goto(path), headingOf(page));
    for (const [title, work, expected] of [
      ['for a page', () => textAt('/account'), 'Account of ada'],
      ['for a guarded endpoint', () => order(page), [200, { orderedBy: 'ada' }]],
      ['for a page that fetches that endpoint', () => textAt('/order'), 'Ordered by ada'],
    ]) {
      await t.test(title, async () => {
        const before = await cookiesOf(page);
        await site.expireAccessTokens();
        assert.deepEqual(await work(), expected);
        const kept = (await cookiesOf(page)).split('; ').map((cookie) => before.includes(cookie));
        assert.deepEqual(kept, [false, false]);
      });
    }
  });

  await t.test('logs out, also with an expired access token', async (t) => {
    const page = await loggedIn(t);
    const cookie = await cookiesOf(page);
    await site.expireAccessTokens();
    await submit(page, 'Log out');
    assert.deepEqual([placeOf(page), await cookiesOf(page)], ['/login', '']);
    const { url } = await fetch(`${site.url}/account`, { headers: { cookie } });
    assert.equal(url, `${site.url}/login?next=%2Faccount`);
  });

  await t.test('logs in as someone else, while the first login is being renewed', async (t) => {
    const page = await loggedIn(t);
    await page.goto('/login?next=/account');
    await site.expireAccessTokens();
    await logIn(page, 'bo', 'right');
    assert.equal(await headingOf(page), 'Account of bo');
  });

  await t.test('has printed no error and no warning', () => assert.equal(site.errors, ''));
});
