// The guides to organisations, impersonation and testing with `loginAs`, as printed.
const { blocksOf, runCode } = require('../support/docs');
const { browserOf, EXPRESSES, ownParts, recipe, serveFile } = require('./recipes');

/** The app's own `users`, for an object that has each user's roles. */
const usersWith = (roles) => ({
  check: async (id, password) => password === 'right' && { id },
  find: async (id) => roles[id] && { id, emailVerified: id === 'ada' },
  rolesOf: async (id) => roles[id] ?? [],
});

describe.each(EXPRESSES)('organisations, on Express %i', (version, express) => {
  async function serve() {
    const people = { ada: [], bo: [] };
    const roles = { acme: { ada: 'admin', bo: 'admin' }, zeta: { ada: 'member' } };
    const members = {
      roleOf: async (org, id) => roles[org]?.[id],
      setRole: async (org, id, role) => void (roles[org][id] = role),
    };
    const blocks = blocksOf('docs/guides/organisations.md', 'ts');
    const site = await serveFile(express, blocks, { users: usersWith(people), members });
    async function logIn(id, org = 'acme') {
      const send = await browserOf(site.url, id);
      await send('POST /switch', { org }).expect(200);
      return send;
    }
    return { ...site, logIn, people, roles };
  }

  test('a switch opens one organisation, outlasts a renewal, and is no new login', async () => {
    const { advance, sessions, url } = await serve();
    const ada = await browserOf(url, 'ada');
    await ada('GET /orgs/acme/projects').expect(403);
    await ada('POST /switch', { org: 'acme' }).expect(200);
    await ada('GET /orgs/acme/projects').expect(200, /"role":"admin"/);
    await ada('PUT /orgs/zeta/members/ada', { role: 'admin' }).expect(403);
    advance(3600);
    await ada('POST /switch', { org: 'zeta' }).expect(200);
    await ada('POST /recent').expect(401, /authentication_insufficient/);
    await ada('GET /orgs/acme/projects').expect(403);
    advance(3600);
    await ada('GET /orgs/zeta/projects').expect(200, /"role":"member"/);
    expect(await sessions.list('ada')).toHaveLength(1);
  });

  test('bad requests change nothing', async () => {
    const bo = await (await serve()).logIn('bo');
    await bo('POST /switch', { org: 'zeta' }).expect(403);
    for (const body of [undefined, { org: ['acme'] }]) await bo('POST /switch', body).expect(400);
    await bo('PUT /orgs/acme/members/ada', { role: 'owner' }).expect(400);
    await bo('PUT /orgs/acme/members/cy', { role: 'admin' }).expect(404);
    await bo('GET /orgs/acme/projects').expect(200, /"role":"admin"/);
  });

  test('a new role, a removal and a deletion each count at the next request', async () => {
    const { logIn, people, roles, sessions } = await serve();
    const [ada, bo] = [await logIn('ada'), await logIn('bo')];
    await ada('PUT /orgs/acme/members/bo', { role: 'member' }).expect(204);
    await bo('PUT /orgs/acme/members/bo', { role: 'admin' }).expect(403);
    await bo('GET /orgs/acme/projects').expect(200, /"role":"member"/);
    delete roles.acme.bo;
    await sessions.refreshAll('bo');
    await bo('GET /orgs/acme/projects').expect(403);
    delete people.bo;
    await sessions.refreshAll('bo');
    await bo('GET /orgs/acme/projects').expect(401);
  });

  test('a switch that has read the old role does not bring it back', async () => {
    const { logIn, members, roles, sessions } = await serve();
    const ada = await logIn('ada', 'zeta');
    jest.spyOn(members, 'roleOf').mockImplementationOnce(async () => {
      roles.acme.ada = 'member';
      await sessions.refreshAll('ada');
      return 'admin';
    });
    await ada('POST /switch', { org: 'acme' }).expect(401, /token_expired/);
    await ada('POST /switch', { org: 'acme' }).expect(200);
    await ada('GET /orgs/acme/projects').expect(200, /"role":"member"/);
  });

  test('the form that loses a double click leads home', async () => {
    const { logIn, members } = await serve();
    const ada = await logIn('ada');
    jest.spyOn(members, 'roleOf').mockImplementationOnce(async () => {
      await ada('POST /switch', { org: 'zeta' }).expect(200);
      return 'member';
    });
    await ada('POST /switch', { org: 'zeta' }).accept('html').expect(303).expect('Location', '/');
    await ada('GET /orgs/zeta/projects').expect(200);
    await ada('POST /switch', { org: 'other' }).accept('html').expect(403);
  });

  test('the rule on the loaded user says why it refuses', async () => {
    const { logIn } = await serve();
    await (await logIn('ada'))('POST /orgs').expect(200);
    await (await logIn('bo'))('POST /orgs').expect(403, /"subcode":"email_unverified"/);
  });
});

describe.each(EXPRESSES)('impersonation, on Express %i', (version, express) => {
  const ACTING = { user: 'cy', staff: 'sam' };

  async function serve() {
    const roles = { sam: ['support'], cy: ['customer'], di: ['customer'], ada: ['admin'] };
    const log = [];
    const site = await serveFile(express, blocksOf('docs/guides/impersonation.md', 'ts'), {
      users: usersWith(roles),
      console: { log: (line) => log.push(JSON.parse(line)) },
    });
    const sam = await browserOf(site.url, 'sam');
    const start = () => sam('POST /impersonate/cy').expect(200);
    return { ...site, log, roles, sam, start };
  }

  test('staff act as a customer, but not on sensitive routes, until they stop', async () => {
    const { advance, log, sam, sessions, start } = await serve();
    await start();
    await sam('GET /me').expect(ACTING);
    await sam('POST /api-keys').expect(403);
    await sam('POST /recent').expect(401);
    await sam('POST /impersonate/di').expect(401);
    expect(await sessions.list('cy')).toEqual([]);
    await sessions.revokeAll('cy');
    advance(20 * 60);
    await sam('GET /me').expect(ACTING);
    await sam('POST /stop-impersonating').expect(200);
    advance(3600);
    await sam('GET /me').expect({ user: 'sam' });
    await sam('POST /api-keys').expect(200, /"roles":\["support"\]/);
    const both = { sub: 'cy', act: { sub: 'sam' } };
    expect(log).toMatchObject([
      { ...both, impersonation: 'started' },
      both,
      { ...both, impersonation: 'stopped' },
    ]);
  });

  test('only staff with a recent login may start, and only as a customer', async () => {
    const { advance, sam, url } = await serve();
    for (const id of ['ada', 'sam', 'nobody']) await sam(`POST /impersonate/${id}`).expect(403);
    await (await browserOf(url, 'di'))('POST /impersonate/cy').expect(403);
    await sam('POST /stop-impersonating').expect(403);
    advance(16 * 60);
    await sam('POST /impersonate/cy').expect(401, /authentication_insufficient/);
  });

  const change =
    (id, newRoles) =>
    ({ roles, sessions }) => {
      roles[id] = newRoles;
      return sessions.refreshAll(id);
    };

  test.each([
    ['the staff member loses the right', change('sam', [])],
    ['the staff member is deleted', change('sam', undefined)],
    ['the customer becomes an admin', change('cy', ['admin'])],
    ['the time is up', ({ advance }) => advance(30 * 60)],
    ['revokeAll names the staff member', ({ sessions }) => sessions.revokeAll('sam')],
  ])('the login ends when %s', async (name, happen) => {
    const site = await serve();
    await site.start();
    await happen(site);
    await site.sam('GET /me').expect(401);
    await site.sam('POST /stop-impersonating').expect(401);
    expect(await site.sessions.list('sam')).toEqual([]);
  });

  test('stopping does not bring a lost role back, even without refreshAll', async () => {
    const { roles, sam, start } = await serve();
    await start();
    roles.sam = [];
    await sam('POST /stop-impersonating').expect(200);
    await sam('POST /api-keys').expect(200, /"roles":\[\]/);
  });
});

describe('the tests that use loginAs', () => {
  const blocks = blocksOf('docs/guides/test-logged-in-routes.md', 'ts');

  test.each([
    [1, false],
    [1, true],
    [2, false],
    [2, true],
    [3, true],
  ])('pass in block %i, with cookies: %s', async (number, cookies) => {
    const [, [, express]] = EXPRESSES;
    const [app, users] = [express(), usersWith({ 1: ['admin'], 2: [] })];
    const code = recipe('reload-roles').replace('store,', `store, cookies: ${cookies},`);
    const given = { ...ownParts(), app, users, handler: (req, res) => res.end() };
    const { sessions } = runCode(`${code}; export { sessions }`, given);
    const printed = jest.fn();
    runCode(blocks[number - 1], { app, sessions, test: printed });
    await printed.mock.calls[0][1]();
  });
});
