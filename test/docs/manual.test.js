const { existsSync } = require('node:fs');
const { dirname, join } = require('node:path');
const express = require('express');
const jsonwebtoken = require('jsonwebtoken');
const { createVerifier, JwtError } = require('jwtgate');
const { Passport } = require('passport');
const { blocksOf, PAGES, readPage, runBlock } = require('../support/docs');
const { get } = require('../support/http');
const { secret } = require('../support/keys');
const { ROOT } = require('../support/root');
const { jwt, mistake, verdict } = require('../support/tokens');

describe('both steps of the move', () => {
  const env = { JWT_SECRET: secret, OLD_SHORT_SECRET: 'short' };
  const [diff] = blocksOf('docs/migrating.md', 'diff');
  /** The original and the drop-in, by the names in the page's change of import. */
  const importsOf = (name) =>
    diff.match(new RegExp(`[\\w/]*${name}`, 'g')).map((one) => require(one));
  const outcomeOf = ({ status, body }) => (status === 200 ? body : status);
  const outcomesOf = (app, requests) =>
    Promise.all(requests.map(async ([token, path]) => outcomeOf(await get(app, token, path))));

  test('an express-jwt app lets the same requests in', async () => {
    const options = { secret: 'short', algorithms: ['HS256'] };
    const apps = [
      ...importsOf('express-jwt').map(({ expressjwt }) =>
        express().use(expressjwt(options).unless({ path: ['/login', /^\/docs/] })),
      ),
      runBlock('docs/migrating.md', '### From express-jwt', express(), env),
    ];
    const issue = (more) => jsonwebtoken.sign({ sub: 7, name: 'Zoë' }, 'short', more);
    const good = [issue(), issue({ expiresIn: '7d', keyid: 'old', jwtid: 'j' })];
    const requests = [...good, issue({ expiresIn: -1 }), 'abc', undefined].map((token) => [token]);
    requests.push([undefined, '/login'], [undefined, '/docs/a']);
    expect(apps).toHaveLength(3);
    for (const app of apps) {
      app.use((req, res) => res.json({ ...req.auth }));
      const claims = good.map((token) => jsonwebtoken.decode(token));
      expect(await outcomesOf(app, requests)).toEqual([...claims, 401, 401, 401, {}, {}]);
    }
  });

  test('so does a passport-jwt app, and a database that is down is no 401', async () => {
    const find = async (id) =>
      id === 'down' ? Promise.reject(new Error('down')) : { 1: { name: 'Ada' } }[id];
    const verify = ({ sub }, done) => find(sub).then((user) => done(null, user), done);
    const apps = importsOf('passport-jwt').map(({ ExtractJwt, Strategy }) => {
      const jwtFromRequest = ExtractJwt.fromAuthHeaderAsBearerToken();
      const passport = new Passport().use(
        new Strategy({ jwtFromRequest, secretOrKey: secret }, verify),
      );
      const guard = passport.authenticate('jwt', { session: false });
      return express().get('/me', guard, (req, res) => res.json(req.user));
    });
    globalThis.users = { find };
    apps.push(runBlock('docs/migrating.md', '### From passport-jwt', express(), env));
    const tokens = ['1', '2', 'down'].map((sub) =>
      jsonwebtoken.sign({ sub }, secret, { expiresIn: 60 }),
    );
    const requests = [...tokens, undefined].map((token) => [token, '/me']);
    expect(apps).toHaveLength(3);
    for (const app of apps) {
      expect(await outcomesOf(app, requests)).toEqual([{ name: 'Ada' }, 401, 500, 401]);
    }
  });
});

test.each([
  [{ sub: 7 }, 'claim_invalid'],
  ['text', 'token_malformed'],
  [{ iat: 1.8e12 }, 'token_not_active'],
])("jsonwebtoken's %j is refused by default, as the page warns", async (payload, code) => {
  const verify = createVerifier({ ...jwt, requireExpiration: false });
  expect(await verdict(verify(jsonwebtoken.sign(payload, secret)))).toBe(code);
});

test('the errors page has every code with its status', () => {
  const codes = mistake(() => new JwtError()).match(/(?<=[:,] )\w+/g);
  expect(readPage('docs/errors.md').match(/\d{3}(?= +\| `\w+`)|(?<=\d{3} +\| `)\w+/g)).toEqual(
    codes.flatMap((code) => [`${new JwtError(code).status}`, code]),
  );
});

test('every link leads to a file, and to a heading in it', () => {
  const anchorsOf = (page) =>
    readPage(page)
      .match(/(?<=^#+ ).*/gm)
      .map((title) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
  for (const page of PAGES) {
    for (const [link, path, anchor] of readPage(page).matchAll(/\]\(([\w./-]*)(?:#([\w-]+))?\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      const isThere =
        existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));
      expect([page, link, isThere]).toEqual([page, link, true]);
    }
  }
});
