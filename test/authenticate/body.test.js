const express5 = require('express');
const express4 = require('express4');
const serverless = require('serverless-http');
const request = require('supertest');
const { authenticate } = require('jwtgate');
const { showError } = require('../support/http');
const { jwt } = require('../support/tokens');

const JSON_TYPE = 'application/json';
const FORM = 'application/x-www-form-urlencoded';
const fields = { email: 'ada', password: 'right', code: '123' };

describe.each([
  ['Express 5', express5],
  ['Express 4', express4],
])('on %s', (_, express) => {
  function appWith(...parsers) {
    const auth = jest.fn(() => true);
    const app = express().use(...parsers, authenticate({ ...jwt, auth }), showError);
    return { app, bodySeen: () => auth.mock.calls[0][2].body };
  }
  const invoke = (app, body, headers) =>
    serverless(app)({ httpMethod: 'POST', path: '/', headers, body, requestContext: {} }, {});

  test.each([
    [JSON_TYPE, JSON.stringify(fields)],
    [FORM, `${new URLSearchParams(fields)}`],
  ])('under serverless-http, auth finds the other fields of %s', async (type, body) => {
    for (const parsers of [[], [express.json()]]) {
      const { app, bodySeen } = appWith(...parsers);
      expect((await invoke(app, body, { 'content-type': type })).statusCode).toBe(200);
      expect({ ...bodySeen() }).toEqual(fields);
    }
  });

  test.each([
    ['', {}, 400],
    [JSON.stringify(fields), { 'content-encoding': 'gzip' }, 415],
    [' '.repeat(16_385), {}, 413],
  ])('under serverless-http, bad body %# is refused as on a server', async (body, more, status) => {
    const answer = await invoke(appWith().app, body, { 'content-type': JSON_TYPE, ...more });
    expect(answer.statusCode).toBe(status);
  });

  test('an app that asked for the raw bytes keeps them', async () => {
    const { app, bodySeen } = appWith(express.raw({ type: '*/*' }));
    await request(app).post('/').send(fields).expect(200);
    expect(bodySeen()).toEqual(Buffer.from(JSON.stringify(fields)));
  });

  test.each([
    [256, 200, /access_token/],
    [257, 400, /nested more than 256 deep/],
    [8000, 400, /nested more than 256 deep/],
  ])('a body nested %i deep is %i, with a parser or without', async (depth, status, text) => {
    const lists = '['.repeat(depth - 1) + ']'.repeat(depth - 1);
    const body = `{"email":"a","password":"b","x":${lists}}`;
    for (const parsers of [[], [express.json()]]) {
      await request(appWith(...parsers).app)
        .post('/')
        .type('json')
        .send(body)
        .expect(status, text);
    }
  });

  test("a parser's BigInt is no fault", async () => {
    const reviver = (name, value) => (name === 'code' ? BigInt(value) : value);
    const { app, bodySeen } = appWith(express.json({ reviver }));
    await request(app).post('/').send(fields).expect(200);
    expect(bodySeen().code).toBe(123n);
  });
});
