// Logins, cookies and streams, against fetch-app.mjs.
import assert from 'node:assert/strict';
import { createSigner } from 'jwtgate';
import { bearer, browserAfter, expectAnswer, postJson, send } from './requests.mjs';

const logIn = (password = 'right') => postJson('/login', { email: 'ada', password });
const me = (headers) => send('/me', { headers });
const post = (path, headers) => send(path, { method: 'POST', headers });
const cookiesIn = (...browsers) => new Set(browsers.flatMap(({ cookie }) => cookie.split('; ')));

export default {
  async login() {
    await expectAnswer(logIn('wrong'), '401 credentials_invalid');
    await browserAfter(logIn());
    const body = new URLSearchParams({ email: 'ada', password: 'right' });
    await browserAfter(send('/login', { method: 'POST', body }));
  },

  async guard() {
    const browser = await browserAfter(logIn());
    const { headers } = await expectAnswer(me(browser), '200 ada');
    assert.deepEqual(headers.getSetCookie(), []);
    const refusal = await expectAnswer(me(), '401 token_missing');
    assert.match(refusal.headers.get('www-authenticate'), /^Bearer/);
    assert.equal((await post('/me', { ...browser, origin: 'https://other.test' })).status, 403);
  },

  async renewal() {
    const first = await browserAfter(logIn());
    await postJson('/skip', { ms: 15 * 60_000 });
    const renewed = await browserAfter(expectAnswer(me(first), '200 ada'));
    assert.equal(cookiesIn(first, renewed).size, 4);
    assert.deepEqual((await expectAnswer(me(renewed), '200 ada')).headers.getSetCookie(), []);
  },

  async refresh() {
    const first = await browserAfter(logIn());
    const second = await browserAfter(post('/refresh', first));
    assert.equal(cookiesIn(first, second).size, 4);
    await expectAnswer(me(second), '200 ada');
    await postJson('/skip', { ms: 5 * 60_000 });
    assert.equal((await post('/refresh', first)).status, 401);
    await expectAnswer(me(second), '401 token_revoked');
  },

  async logout() {
    const browser = await browserAfter(logIn());
    const { status, headers } = await post('/logout', browser);
    assert.equal(status, 204);
    const cleared = headers.getSetCookie().filter((line) => /^[^=]+=;/.test(line));
    assert.equal(cleared.length, 2);
    await expectAnswer(me(browser), '401 token_revoked');
  },

  async 'body limit'() {
    const text = JSON.stringify({ email: 'ada', password: 'right', more: 'x'.repeat(40_000) });
    const headers = { 'content-type': 'application/json' };
    // The stream has no Content-Length.
    for (const body of [text, new Blob([text]).stream()]) {
      const init = { method: 'POST', headers, body, duplex: 'half' };
      await expectAnswer(send('/login', init), '413 body_too_large');
    }
  },

  async 'streams end with their login'() {
    const browsers = [await browserAfter(logIn()), await browserAfter(logIn())];
    const streams = [];
    for (const headers of browsers) streams.push(await send('/stream', { headers }));
    for (const [index, browser] of browsers.entries()) {
      await post('/logout', browser);
      assert.equal(await streams[index].text(), 'open\ntoken_revoked');
    }
  },

  async 'a stream that was hung up leaves its login working'() {
    const browser = await browserAfter(logIn());
    await (await send('/stream', { headers: browser })).body.cancel();
    await expectAnswer(me(browser), '200 ada');
    assert.equal((await post('/logout', browser)).status, 204);
    await expectAnswer(me(browser), '401 token_revoked');
  },

  async 'streams end with their token'() {
    const streams = [];
    for (const expiresIn of [2, 3]) {
      const sign = createSigner({ key: process.env.JWT_SECRET, algorithm: 'HS256', expiresIn });
      streams.push(await send('/bearer-stream', { headers: bearer(await sign({ sub: 'ada' })) }));
    }
    for (const stream of streams) assert.equal(await stream.text(), 'open\ntoken_expired');
  },

  // On workerd, the read that a logout causes for a stream is cancelled with the logout's request.
  async 'reads that are cut off hold up no later call'() {
    await postJson('/delay-store', { ms: 20 });
    const streams = [];
    for (let round = 0; round < 20; round++) {
      const browser = await browserAfter(logIn());
      streams.push(await send('/stream', { headers: browser }));
      assert.equal((await post('/logout', browser)).status, 204);
    }
    const browser = await browserAfter(logIn());
    assert.equal((await postJson('/revoke-all', { sub: 'ada' })).status, 200);
    await expectAnswer(me(browser), '401 token_revoked');
    for (const { body } of streams) await body.cancel();
  },
};
