const assert = require('node:assert/strict');
const { once } = require('node:events');
const { catchChecks } = require('./app');
const { Browser } = require('./browser');
const { BOTH_COOKIES, expectAnswer } = require('./routes');

/** `send` reaches the stream, whose events come from `messages`. `toRoutes` reaches the login. */
async function testEvents(t, app, { messages, send, toRoutes }) {
  async function open(headers) {
    const response = await send('/events', { headers });
    assert.match(response.headers.get('content-type'), /^text\/event-stream/);
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    /** The next event, or `undefined` at the end of the stream. */
    async function read() {
      const text = (await reader.read()).value?.replace(': open\n\n', '');
      return text === '' ? read() : text;
    }
    return { read, reader, response };
  }
  const loggedIn = (email) => new Browser(toRoutes).logIn(email);

  await t.test('refuses an anonymous request', async () => {
    await expectAnswer(new Browser(send).ask('GET /events'), 401, 'token_missing');
  });

  await t.test('sends a user their own messages, until the logout', async () => {
    const ada = await loggedIn();
    const { read, response } = await open({ cookie: ada.cookie });
    assert.equal(response.headers.get('cache-control'), 'no-store, no-transform');
    messages.emit('user:bo', 'for Bo');
    messages.emit('user:ada', 'for\nAda');
    assert.equal(await read(), 'data: "for\\nAda"\n\n');
    await ada.ask('POST /logout');
    assert.deepEqual([messages.emit('user:ada', 'late'), await read()], [false, undefined]);
  });

  await t.test('renews expired cookies as the stream opens', async () => {
    const { cookie } = await loggedIn();
    app.expireAccessTokens();
    const { read, response } = await open({ cookie });
    const names = response.headers.getSetCookie().map((line) => line.split('=')[0]);
    assert.deepEqual(names.sort(), BOTH_COOKIES);
    await app.sessions.revokeAll('ada');
    assert.equal(await read(), undefined);
  });

  await t.test("ends a bearer token's stream at its expiry, and not a browser's", async (t) => {
    const ada = await loggedIn();
    const checkNow = catchChecks(t);
    const browser = await open({ cookie: ada.cookie });
    const bearer = await open({ authorization: `Bearer ${ada.accessToken}` });
    app.expireAccessTokens();
    checkNow();
    assert.equal(await bearer.read(), undefined);
    messages.emit('user:ada', 1);
    assert.equal(await browser.read(), 'data: 1\n\n');
    await ada.ask('POST /logout');
  });

  await t.test('stops listening when the client leaves', async () => {
    const { reader } = await open({ cookie: (await loggedIn('bo')).cookie });
    assert.equal(messages.listenerCount('user:bo'), 1);
    await Promise.all([once(messages, 'removeListener'), reader.cancel()]);
    await app.sessions.revokeAll('bo');
    assert.equal(messages.listenerCount('user:bo'), 0);
  });
}

module.exports = { testEvents };
