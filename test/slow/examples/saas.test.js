const { join } = require('node:path');
const request = require('supertest');
const { memoryDatabase, openSqlite } = require('../../../examples/saas/data/database');
const { eventually, get } = require('../../support/http');
const { describeUnless, lackOf } = require('../../support/installed');
const { scratchFolder } = require('../../support/scratch');
const { jwt } = require('../../support/tokens');
const { useChromium } = require('../support/chromium');
const { startExample } = require('../support/programs');
const { SQLITE_DRIVERS } = require('../support/sql-drivers');
const { fillIn, logIn, phoneFor, startSite, submit } = require('./saas-site');

// Longer than Playwright's 30 s for one step, so that a failure names its step.
jest.setTimeout(90_000);

const lackOfSqlite = SQLITE_DRIVERS['node:sqlite'].lack;
const DATABASES = [
  ['SQLite', lackOfSqlite, () => openSqlite(':memory:')],
  ['memory', undefined, memoryDatabase],
];

const textOn = (page) => page.locator('main').innerText();
const rowOf = (page, name) => page.getByRole('row', { name: `${name}@example.com` });
const refusal = (error) => (answer) => expect(answer.body).toMatchObject({ error });

describeUnless(lackOf('chromium'), 'the SaaS example in Chromium, with JavaScript off', () => {
  const newPage = useChromium();
  // The browser gets the database that this Node would use. The phone's tests run on both.
  const start = () => startSite(openSqlite(':memory:') ?? memoryDatabase());

  async function visit(url, name) {
    const page = await newPage({ javaScriptEnabled: false });
    await page.goto(url);
    if (name) await logIn(page, name);
    return page;
  }

  test('an invited person signs up, confirms the address and joins, and the name stays text', async () => {
    const { url, outbox } = await start();
    const name = '"><b>Cy</b> & co';
    const ada = await visit(url, 'ada');
    await fillIn(ada, { Email: 'Cy@example.com' }, 'Invite');
    const invitation = outbox.pop();
    await ada.goto(invitation.link);
    expect(await textOn(ada)).toMatch('for another address');

    const cy = await visit(`${url}/sign-up`);
    await fillIn(cy, { Name: name, Email: 'cy@example.com', Password: 'cy-password' }, 'Sign up');
    await cy.goto(url);
    await logIn(cy, 'cy', 'cy-password');
    expect(await textOn(cy)).toMatch('Confirm your address first');
    await cy.goto(outbox.pop().link);
    await fillIn(cy, { Password: 'cy-password' }, 'Confirm');
    expect(await cy.title()).toBe('Welcome');

    await cy.goto(invitation.link);
    await submit(cy, 'Join Acme');
    expect(await textOn(cy)).toMatch(/^Acme\s+Your role is member/);
    expect(await rowOf(cy, 'cy').innerText()).toContain(name);
    expect(await cy.locator('nav').innerText()).toContain(name);
    expect((await cy.goto(invitation.link)).status()).toBe(401);
  });

  test('a switch of organisation brings its role, and an old tab cannot change the new one', async () => {
    const { url, outbox } = await start();
    const page = await visit(url, 'ada');
    const oldTab = await page.context().newPage();
    await oldTab.goto(url);
    await submit(page, 'Switch to Globex');
    expect(await textOn(page)).toMatch(/^Globex\s+Your role is member/);
    await fillIn(oldTab, { Email: 'cy@example.com' }, 'Invite');
    expect([await oldTab.title(), outbox]).toEqual(['Sorry', []]);
  });

  test('of two racing switches, the one that loses leads home', async () => {
    const { url, tables } = await start();
    const page = await visit(url, 'ada');
    const otherTab = await page.context().newPage();
    await otherTab.goto(url);
    jest.spyOn(tables.store, 'replace').mockImplementationOnce(async (record) => {
      await submit(otherTab, 'Switch to Globex');
      return tables.store.replace(record);
    });
    await submit(page, 'Switch to Globex');
    expect([await textOn(page), page.url()]).toEqual([expect.stringMatching(/^Globex/), `${url}/`]);
  });

  test('a change of role counts at the next request, and logs nobody out', async () => {
    const { url, outbox } = await start();
    const [ada, bob] = [await visit(url, 'ada'), await visit(url, 'bob')];
    await submit(ada, 'Make admin', rowOf(ada, 'bob'));
    await bob.reload();
    expect(await textOn(bob)).toMatch(/^Acme\s+Your role is admin/);

    await submit(ada, 'Make member', rowOf(ada, 'bob'));
    await fillIn(bob, { Email: 'cy@example.com' }, 'Invite');
    expect([await bob.title(), outbox]).toEqual(['Sorry', []]);
    await bob.goto(url);
    expect(await textOn(bob)).toMatch(/^Acme\s+Your role is member/);
  });

  test('staff act as a customer under a banner, cannot change the password, and stop', async () => {
    const { url } = await start();
    const page = await visit(`${url}/support`, 'sam');
    const banner = page.getByRole('status');
    await submit(page, 'Act as Ada');
    await submit(page, 'Switch to Globex');
    await page.context().clearCookies({ name: 'saas_access' });
    await page.reload();
    expect(await textOn(page)).toMatch(/^Globex\s+Your role is member/);
    expect(await banner.innerText()).toMatch('Sam, you are acting as Ada.');

    const answer = await page.request.post(`${url}/password`, { form: { password: 'taken-over' } });
    expect(await answer.json()).toMatchObject({ error: 'authentication_insufficient' });
    expect((await page.goto(`${url}/support`)).status()).toBe(403);
    await submit(page, 'Stop', banner);
    expect([await page.title(), await banner.count()]).toEqual(['Support', 0]);
  });

  test('a change of password needs a recent login, keeps this device and logs the phone out', async () => {
    const { url } = await start();
    const [page, phone] = [await visit(url, 'ada'), phoneFor(url)];
    await phone.logIn('ada').expect(200);
    const realNow = Date.now;
    jest.spyOn(Date, 'now').mockImplementation(() => realNow() + 6 * 60_000);
    await submit(page, 'Switch to Globex');
    await page.goto(`${url}/password`);
    expect(await page.title()).toBe('Log in');
    await logIn(page, 'ada');
    await fillIn(page, { 'New password': 'a new password' }, 'Save');

    await page.goto(url);
    expect(await page.title()).toBe('Acme');
    await phone.me().expect(401).expect(refusal('token_revoked'));
    await phone.refresh().expect(401);
    await submit(page, 'Log out');
    await logIn(page, 'ada');
    expect(await textOn(page)).toMatch('password is wrong');
    await phone.logIn('ada', 'a new password').expect(200);
  });
});

describe.each(DATABASES)('the SaaS example on %s', (_, lack, open) => {
  describeUnless(lack, 'with a phone', () => {
    async function start(...names) {
      const site = await startSite(open());
      const phones = names.map(() => phoneFor(site.url));
      await Promise.all(names.map((name, index) => phones[index].logIn(name).expect(200)));
      return [site, ...phones];
    }

    test('tokens come in the body, a switch outlasts a refresh, and a logout counts', async () => {
      const [{ url }, phone] = await start('ada');
      const before = phone.tokens.access_token;
      const switched = await phone.post('/switch', { org: 'globex' }).expect(200);
      await get(url, before, '/api/me').expect(401).expect(refusal('token_expired'));
      const refreshed = await phone.refresh().expect(200);
      await phone.me().expect(200, { name: 'Ada', org: 'globex', role: 'member' });
      const loggedOut = await phone.post('/logout').expect(204);
      await phone.me().expect(401);
      expect(
        [switched, refreshed, loggedOut].flatMap(({ headers }) => headers['set-cookie'] ?? []),
      ).toEqual([]);
    });

    test('a change of role outdates the token, and the refresh brings the new role', async () => {
      const [, ada, bob] = await start('ada', 'bob');
      await ada.post('/organisations/acme/roles', { user: 'bob', role: 'admin' }).expect(303);
      await bob.me().expect(401).expect(refusal('token_expired'));
      await bob.refresh().expect(200);
      await bob.me().expect(200, { name: 'Bob', org: 'acme', role: 'admin' });
    });

    test('nobody can do more than their role allows, or post a wrong field', async () => {
      const [{ url, outbox }, ada, bob, sam] = await start('ada', 'bob', 'sam');
      for (const [status, phone, path, body] of [
        [403, bob, '/organisations/acme/roles', { user: 'ada', role: 'member' }],
        [403, bob, '/organisations/acme/invitations', { email: 'cy@example.com' }],
        [403, ada, '/organisations/globex/roles', { user: 'bob', role: 'member' }],
        [403, ada, '/organisations/acme/roles', { user: 'ada', role: 'member' }],
        [403, ada, '/organisations/acme/roles', { user: 'sam', role: 'admin' }],
        [403, ada, '/support/start', { id: 'bob' }],
        [403, ada, '/support/stop'],
        [403, sam, '/support/start', { id: 'sam' }],
        [403, sam, '/switch', { org: 'acme' }],
        [400, ada, '/organisations/acme/roles', { user: 'bob', role: 'owner' }],
        [400, ada, '/switch'],
        [400, ada, '/password', { password: 'short' }],
        [401, ada, '/join'],
      ]) {
        expect([path, body, (await phone.post(path, body)).status]).toEqual([path, body, status]);
      }
      await request(url).post('/sign-up').set('Sec-Fetch-Site', 'cross-site').expect(403);
      expect(outbox).toEqual([]);
    });

    test('an impersonation ends at the next refresh once its user is no longer staff', async () => {
      const [{ tables }, sam] = await start('sam');
      await sam.post('/support/start', { id: 'ada' }).expect(303);
      await sam.refresh().expect(200);
      await sam.me().expect(200, { name: 'Ada', org: 'acme', role: 'admin' });
      tables.users.save({ ...tables.users.find({ id: 'sam' })[0], status: 'customer' });
      await sam.refresh().expect(401).expect(refusal('refresh_invalid'));
    });

    test('only the latest link and its password confirm an address, which is then taken', async () => {
      const [{ url, outbox }] = await start();
      const phone = phoneFor(url);
      const signUp = (password) =>
        phone.post('/sign-up', { name: 'Cy', email: 'cy@example.com', password }).expect(200);
      const confirm = (index, password) =>
        phone.post(outbox[index].link.slice(url.length), { password });
      const first = await signUp('first password');
      await signUp('second password');
      const { body } = await phone.logIn('cy', 'second password').expect(403);
      expect(body).toMatchObject({ error: 'forbidden', subcode: 'email_unverified' });
      await confirm(0, 'second password').expect(401);
      await confirm(1, 'first password').expect(401);
      await confirm(1, 'second password').expect(303);

      expect((await signUp('third password')).text).toBe(first.text);
      expect(outbox[2].link).toBe(`${url}/login`);
      await phone.logIn('cy', 'second password').expect(200);
    });

    test('an organisation can have more than ten open invitations', async () => {
      const [{ url, outbox }, ada, sam] = await start('ada', 'sam');
      for (const name of ['sam', ...'abcdefghij']) {
        await ada
          .post('/organisations/acme/invitations', { email: `${name}@example.com` })
          .expect(200);
      }
      await sam.post(outbox[0].link.slice(url.length)).expect(303);
      await sam.refresh().expect(200);
      await sam.me().expect(200, { name: 'Sam', org: 'acme', role: 'member' });
    });
  });
});

describe("the SaaS example's server", () => {
  const start = (env) => startExample('saas/server.ts', { PORT: '0', JWT_SECRET: jwt.key, ...env });

  test('uses memory where Node has no SQLite, and prints its e-mails', async () => {
    const { url, output, printed } = await start(
      lackOfSqlite ? {} : { NODE_OPTIONS: '--no-experimental-sqlite' },
    );
    expect(output).toMatch('are in memory');
    const phone = phoneFor(url);
    await phone.logIn('ada', /the password (\S+):/.exec(output)[1]).expect(200);
    await phone.post('/organisations/acme/invitations', { email: 'cy@example.com' }).expect(200);
    await eventually(() => expect(printed()).toMatch(`${url}/join?token=`));
  });

  describeUnless(lackOfSqlite, 'on SQLite', () => {
    test('keeps the data and the logins in the file, where a later process finds them', async () => {
      const env = { SQLITE_FILE: join(scratchFolder(), 'saas.db') };
      const { url } = await start(env);
      const [ada, bob] = [phoneFor(url), phoneFor(url)];
      await ada.logIn('ada').expect(200);
      await ada.post('/organisations/acme/roles', { user: 'bob', role: 'admin' }).expect(303);
      await bob.logIn('bob').expect(200);
      const later = phoneFor((await start(env)).url);
      Object.assign(later.tokens, bob.tokens);
      await later.refresh().expect(200);
      await later.me().expect(200, { name: 'Bob', org: 'acme', role: 'admin' });
    });
  });
});
