const express = require('express');
const request = require('supertest');
const { createSessions } = require('jwtgate');
const { loginAs } = require('jwtgate/testing');
const { runBlock } = require('../support/docs');
const { get } = require('../support/http');
const { captureWarnings, jwt } = require('../support/tokens');

async function setUp() {
  const [rows, sessions] = [new Map(), createSessions(jwt)];
  const apiKeys = {
    add: async (row) => void rows.set(row.hash, row),
    find: async (hash) => rows.get(hash),
    async remove(userId, id) {
      for (const row of rows.values())
        if (row.userId === userId && row.id === id) rows.delete(row.hash);
    },
  };
  const handler = (req, res) => res.json(req.user);
  const given = { sessions, apiKeys, handler };
  const app = runBlock('docs/guides/api-keys.md', '', express(), {}, given);
  const as = (sub, more) => loginAs(sessions, { sub, scope: 'orders:read', ...more });
  const makeKey = (headers) => request(app).post('/api-keys').set(headers);
  const ada = await as('ada');
  const { body } = await makeKey(ada).expect(200).expect('Cache-Control', 'no-store');
  return { ...given, ...body, rows, app, as, ada, makeKey };
}

test('a key works beside a login until its owner deletes it, and only its hash is stored', async () => {
  const { app, as, ada, id, key, rows, sessions } = await setUp();
  await request(app).get('/orders').set(ada).expect(200);
  await sessions.revokeAll('ada');
  await get(app, key, '/orders').expect(200, { sub: 'ada', scope: 'orders:read', key_id: id });
  expect(JSON.stringify([...rows])).not.toContain(key.slice(5));
  await get(app, [...rows.keys()][0], '/orders').expect(401);

  await request(app)
    .delete(`/api-keys/${id}`)
    .set(await as('grace'))
    .expect(204);
  await get(app, key, '/orders').expect(200);
  await request(app)
    .delete(`/api-keys/${id}`)
    .set(await as('ada'))
    .expect(204);
  expect((await get(app, key, '/orders').expect(401)).body.error).toBe('token_revoked');
});

test('no key is made by a key, without the scope, or in an impersonation', async () => {
  const { as, key, makeKey, rows } = await setUp();
  await makeKey({ Authorization: `Bearer ${key}` }).expect(401);
  await makeKey(await as('grace', { scope: '' })).expect(403);
  await makeKey(await as('grace', { act: { sub: 'staff' } })).expect(403);
  expect(rows.size).toBe(1);
});

test('an outage of the table is a 503 for keys, and none for logins', async () => {
  captureWarnings();
  const { app, ada, apiKeys, key } = await setUp();
  apiKeys.find = () => Promise.reject(new Error('down'));
  await get(app, key, '/orders').expect(503);
  await request(app).get('/orders').set(ada).expect(200);
});
