const { existsSync } = require('node:fs');
const { dirname, join } = require('node:path');
const express = require('express');
const jsonwebtoken = require('jsonwebtoken');
const { createVerifier, JwtError } = require('jwtgate');
const { PAGES, readPage, runBlock } = require('../support/docs');
const { get } = require('../support/http');
const { secret } = require('../support/keys');
const { ROOT } = require('../support/programs');
const { jwt, mistake, verdict } = require('../support/tokens');

test('tokens that jsonwebtoken issued before the move still pass', async () => {
  const env = { JWT_SECRET: secret, OLD_SHORT_SECRET: 'short' };
  const app = runBlock('docs/migrating.md', '', express(), env).use((req, res) =>
    res.json(req.auth),
  );
  for (const options of [{}, { expiresIn: '7d', keyid: 'old', audience: ['a'], jwtid: 'j' }]) {
    const token = jsonwebtoken.sign({ id: 7, name: 'Zoë' }, 'short', options);
    await get(app, token).expect(200, jsonwebtoken.decode(token));
  }
});

test.each([
  [{ sub: 7 }, 'claim_invalid'],
  ['text', 'token_malformed'],
  [{ iat: 1.8e12 }, 'token_not_active'],
])("jsonwebtoken's %j is refused, as the page warns", async (payload, code) => {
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
          .replace(/[^\w ]/g, '')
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
