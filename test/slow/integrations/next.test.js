// The production build of examples/next, copied out of the repository, on the packed package, in Chromium.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { once } = require('node:events');
const { cpSync, readFileSync } = require('node:fs');
const { createServer } = require('node:http');
const { join, relative } = require('node:path');
const { test } = require('node:test');
const { ROOT } = require('../../support/root');
const { cookiesOf, fetchIn, logIn, placeOf, submit } = require('./sites/browser');
const { skipWithout, startChromium } = require('./sites/browser');
const { filesOf } = require('./sites/guide');
const { listen, Site, sourceOf } = require('./sites/site');

const EXAMPLE = join(ROOT, 'examples', 'next');
const LEFT_BY_A_RUN = /node_modules|\.next|\.env|site\.db|package-lock|next-env/;
const NEXT = 'node_modules/next/dist/bin/next';
// Node 22 prints this whenever its SQLite is loaded.
const SQLITE_NOTICE = /ExperimentalWarning: SQLite .*\n\(Use `node --trace-warnings .*/g;
const { dependencies, devDependencies } = require(join(EXAMPLE, 'package.json'));
const PACKAGES = { ...dependencies, ...devDependencies };

const read = (...path) => readFileSync(join(...path), 'utf8');

test("each block of the guide is one of the example's files", () => {
  const files = filesOf('nextjs');
  assert.ok(files.length > 5);
  for (const [path, code] of files) assert.equal(code, read(EXAMPLE, path), path);
});

test('the example asks for the major versions that are tested', () => {
  for (const [name, range] of Object.entries(PACKAGES).filter(([name]) => name !== 'jwtgate')) {
    const { version } = require(join(sourceOf(name), 'package.json'));
    assert.equal(parseInt(range.slice(1)), parseInt(version), name);
  }
});

test('npm packs nothing that a run of the example leaves behind', (t) => {
  const clone = new Site(t);
  const left = ['node_modules/next/a.js', '.next/a.js', '.env', 'site.db', 'package-lock.json'];
  for (const path of ['proxy.ts', ...left]) clone.write(`examples/next/${path}`, '');
  for (const path of ['package.json', 'examples/next/.gitignore'])
    clone.write(path, read(ROOT, path));
  const args = ['pack', '--dry-run', '--json', '--silent', '--script-shell=true'];
  const [{ files }] = JSON.parse(execFileSync('npm', args, { cwd: clone.folder }));
  assert.deepEqual(
    files.map(({ path }) => path),
    ['examples/next/proxy.ts', 'package.json'],
  );
});

async function buildExample(t, GATE_URL) {
  const site = new Site(t, { NEXT_TELEMETRY_DISABLED: '1', GATE_URL });
  const filter = (path) => !LEFT_BY_A_RUN.test(relative(EXAMPLE, path));
  cpSync(EXAMPLE, site.folder, { recursive: true, filter });
  cpSync(join(__dirname, 'next', 'app'), join(site.folder, 'app'), { recursive: true });
  site.install(Object.keys(PACKAGES));
  // The build checks the types too.
  assert.doesNotMatch((await site.run(NEXT, 'build')).replace(SQLITE_NOTICE, ''), /warning/i);
  assert.equal(read(site.folder, 'tsconfig.json'), read(EXAMPLE, 'tsconfig.json'));
  await site.start(/Ready/, NEXT, 'start', '--hostname', '127.0.0.1');
  return site;
}

const headingOf = (page) => page.locator('h1').textContent();

async function addNote(page, text) {
  await page.getByLabel('Note').fill(text);
  await page.getByRole('button', { name: 'Add' }).click();
  await page.locator('pre', { hasText: text }).waitFor();
}

test('the example', { skip: skipWithout('22.16'), timeout: 300_000 }, async (t) => {
  const gate = createServer();
  const site = await buildExample(t, await listen(t, gate));
  const openTab = await startChromium(t, site.url);

  async function loggedInAt(t, path, options) {
    const page = await openTab(t, options);
    await page.goto(path);
    await logIn(page, 'ada@example.com', 'demo');
    return page;
  }

  async function ask(path, cookie, { headers, ...init } = {}) {
    const response = await fetch(site.url + path, { ...init, headers: { cookie, ...headers } });
    return [response.status, (await response.json()).error];
  }

  /** Expects that `work` brings new cookies, and that they outlast the old ones' grace. */
  async function expectRenewal(page, work) {
    const before = await cookiesOf(page);
    await site.expireAccessTokens();
    await work();
    const after = await cookiesOf(page);
    assert.deepEqual(
      after.split('; ').map((cookie) => before.includes(cookie)),
      [false, false],
    );
    await site.skipMinutes(5);
    assert.deepEqual(await ask('/api/notes', after), [200, undefined]);
  }

  await t.test('logs in by the form, and returns to the page that was asked for', async (t) => {
    const page = await openTab(t);
    await page.goto('/notes?order=new');
    assert.equal(page.url(), `${site.url}/login?next=%2Fnotes%3Forder%3Dnew`);
    await logIn(page, 'ada@example.com', 'wrong');
    assert.equal(placeOf(page), '/login?error=credentials_invalid&next=%2Fnotes%3Forder%3Dnew');
    assert.match(await page.locator('form [role=alert]').textContent(), /did not work/);
    assert.equal(await cookiesOf(page), '');
    await logIn(page, 'ada@example.com', 'demo');
    assert.equal(page.url(), `${site.url}/notes?order=new`);
    assert.equal(await headingOf(page), 'Notes of ada');
    assert.match(await cookiesOf(page), /^__Host-access_token=.+; __Host-refresh_token=/);
  });

  await t.test('knows the user in the page, the action and the route handler', async (t) => {
    const page = await loggedInAt(t, '/notes');
    await addNote(page, 'Buy milk');
    assert.deepEqual(await fetchIn(page, '/api/notes'), [200, ['Buy milk']]);
    assert.deepEqual(await ask('/api/notes', ''), [401, 'token_missing']);
  });

  await t.test('keeps guarded pages out of shared caches, even a static one', async (t) => {
    const page = await loggedInAt(t, '/');
    for (const path of ['/', '/notes', '/api/notes']) {
      assert.match((await page.goto(path)).headers()['cache-control'], /no-store/, path);
    }
  });

  await t.test('renews an expired access token', async (t) => {
    const page = await loggedInAt(t, '/notes');
    await t.test('for a page', async () => {
      await expectRenewal(page, () => page.reload());
      assert.equal(await headingOf(page), 'Notes of ada');
    });
    await t.test('for an action', () => expectRenewal(page, () => addNote(page, 'Call Bo')));
    await t.test('for a route handler', () =>
      expectRenewal(page, async () => assert.equal((await fetchIn(page, '/api/notes'))[0], 200)),
    );
    for (const [title, path, role, name] of [
      ['for a link', '/', 'link', 'Your notes'],
      ['for an action that redirects', '/leave', 'button', 'Leave'],
    ]) {
      await t.test(title, async () => {
        await page.goto(path, { waitUntil: 'networkidle' });
        await expectRenewal(page, async () => {
          await page.getByRole(role, { name }).click();
          await page.getByText('Notes of ada').first().waitFor();
        });
      });
    }
  });

  await t.test('works without JavaScript, once the access cookie is gone', async (t) => {
    const page = await loggedInAt(t, '/notes', { javaScriptEnabled: false });
    await page.context().clearCookies({ name: '__Host-access_token' });
    await addNote(page, 'Water the plants');
    assert.match(await cookiesOf(page), /^__Host-access_token=/);
  });

  await t.test('keeps two tabs logged in that renew at the same moment', async (t) => {
    const first = await loggedInAt(t, '/notes');
    const second = await first.context().newPage();
    for (const round of [1, 2, 3]) {
      await expectRenewal(first, () =>
        Promise.all([addNote(first, `Round ${round}`), second.goto('/notes')]),
      );
      assert.deepEqual(await Promise.all([first, second].map(headingOf)), [
        'Notes of ada',
        'Notes of ada',
      ]);
    }
  });

  await t.test('keeps the login of a browser that hangs up on a slow page', async (t) => {
    const page = await loggedInAt(t, '/notes');
    const oldCookies = await cookiesOf(page);
    await site.expireAccessTokens();
    const impatient = await page.context().newPage();
    const hasFailed = assert.rejects(impatient.goto('/slow'));
    const [, held] = await once(gate, 'request');
    await impatient.close();
    await hasFailed;
    held.end();
    assert.equal(await cookiesOf(page), oldCookies);

    await site.skipMinutes(5);
    await page.reload();
    assert.equal(await headingOf(page), 'Notes of ada');

    await t.test('but ends it if the old cookies come back after the new were used', async () => {
      await page.reload();
      await site.skipMinutes(5);
      assert.equal((await ask('/api/notes', oldCookies))[0], 401);
      await page.reload();
      assert.equal(placeOf(page), '/login?next=%2Fnotes');
    });
  });

  await t.test('refuses a POST from another origin', async (t) => {
    const page = await loggedInAt(t, '/notes');
    const cookies = await cookiesOf(page);
    const [, action] = /name="(\$ACTION_ID_\w+)"/.exec(await (await page.reload()).text());
    // Another port is the same site, so the browser does send the cookies.
    const forms = `<form method="post" action="${site.url}/notes" enctype="multipart/form-data">
        <input name="${action}"><input name="text" value="Forged"><button>Action</button></form>
      <form method="post" action="${site.url}/api/logout"><button>Logout</button></form>
      <form method="post" action="${site.url}/api/login"><button>Login</button>
        <input name="email" value="ada@example.com"><input name="password" value="demo"></form>`;
    const other = createServer((_, res) => res.setHeader('content-type', 'text/html').end(forms));
    const elsewhere = await listen(t, other);
    for (const button of ['Action', 'Logout', 'Login']) {
      await page.goto(elsewhere);
      await submit(page, button);
      assert.match(button === 'Login' ? page.url() : await page.content(), /cross_origin/, button);
    }
    assert.equal(await cookiesOf(page), cookies);
    const [status, notes] = await fetchIn(page, '/api/notes');
    assert.deepEqual([status, notes.includes('Forged')], [200, false]);
  });

  await t.test('logs out every tab', async (t) => {
    const page = await loggedInAt(t, '/');
    const [writing, reading] = [await page.context().newPage(), await page.context().newPage()];
    await writing.goto('/notes', { waitUntil: 'networkidle' });
    await reading.goto('/', { waitUntil: 'networkidle' });
    const cookies = await cookiesOf(page);
    await submit(page, 'Log out');
    assert.deepEqual([placeOf(page), await cookiesOf(page)], ['/login', '']);
    assert.deepEqual(await ask('/api/notes', cookies), [401, 'token_revoked']);

    await reading.getByRole('link').click();
    await reading.waitForURL('/login?next=%2Fnotes');
    await writing.getByLabel('Note').fill('Too late');
    await writing.getByRole('button', { name: 'Add' }).click();
    await submit(writing, 'Reload');
    await logIn(writing, 'ada@example.com', 'demo');
    assert.doesNotMatch(await writing.locator('pre').textContent(), /Too late/);
  });

  await t.test('has printed no error and no warning', () => assert.equal(site.errors, ''));

  await t.test('guards the action on a path that the proxy skips', async (t) => {
    const page = await loggedInAt(t, '/notes');
    const [, action] = /name="(\$ACTION_ID_\w+)"/.exec(await (await page.reload()).text());
    async function isSaved(text, cookie) {
      const body = new FormData();
      body.set(action, '');
      body.set('text', text);
      const headers = { cookie, origin: site.url };
      await (await fetch(`${site.url}/api/open`, { method: 'POST', headers, body })).text();
      return (await fetchIn(page, '/api/notes'))[1].includes(text);
    }
    assert.equal(await isSaved('Anonymous', ''), false);
    assert.equal(await isSaved('Logged in', await cookiesOf(page)), true);
  });
});
