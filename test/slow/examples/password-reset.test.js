const request = require('supertest');
const { memoryStore } = require('jwtgate');
const { createApp } = require('../../../examples/api/app');
const { setPassword } = require('../../../examples/api/users');
const { deferred, eventually, get } = require('../../support/http');
const { jwt } = require('../../support/tokens');

const email = 'user@example.com';
const settings = { secret: jwt.key, tokenExpiresIn: '15m', pageExpiresIn: '15m' };

/** The example, on a store that calls `site.beforeStore` ahead of each of its methods. */
function start() {
  jest.spyOn(process, 'emitWarning').mockImplementation();
  const [inner, printed] = [memoryStore(), jest.spyOn(console, 'log').mockImplementation()];
  const store = {};
  for (const name of ['add', 'get', 'replace', 'list', 'remove', 'removeAll']) {
    store[name] = async (...given) => {
      await site.beforeStore?.();
      return inner[name](...given);
    };
  }
  const app = createApp({ ...settings, isProduction: false }, store, 'http://site.test');
  const site = {
    app,
    post: (path, fields) => request(app).post(path).type('form').send(fields),
    async askForLink() {
      printed.mockClear();
      await site.post('/password/forgot', { email }).expect(200);
      return eventually(() => /o1_\S+/.exec(printed.mock.lastCall[0])[0]);
    },
  };
  return site;
}

describe('/password/forgot answers a real address as it does an unknown one', () => {
  async function expectOneAnswer({ post }) {
    const ask = (address) => post('/password/forgot', { email: address }).timeout(5000);
    const [real, unknown] = [await ask(email), await ask('nobody@example.com')];
    expect([real.status, real.text]).toEqual([200, unknown.text]);
  }

  test('while the store is down, and tells the operator', async () => {
    const [site, logged] = [start(), jest.spyOn(console, 'error').mockImplementation()];
    site.beforeStore = () => Promise.reject(new Error('The store is down.'));
    await expectOneAnswer(site);
    expect(logged.mock.calls).toEqual([[expect.stringMatching(/^No reset link .*unavailable/)]]);
  });

  test('while the store is slow', async () => {
    const [site, store] = [start(), deferred()];
    site.beforeStore = () => store.promise;
    await expectOneAnswer(site).finally(store.resolve);
  });
});

test('whichever store call of a reset fails, a retry finishes the job', async () => {
  /** Resets while the store fails from its nth call on. Says whether it came to that call. */
  async function resetFailingFrom(nth) {
    await setPassword('1', 'old-password');
    const site = start();
    const { body } = await site.post('/login', { email, password: 'old-password' }).expect(200);
    const [other, token] = [await site.askForLink(), await site.askForLink()];
    const reset = () => site.post('/password/reset', { token, password: 'new-password' });

    let calls = 0;
    site.beforeStore = () => ++calls >= nth && Promise.reject(new Error('The store is down.'));
    const { status } = await reset();
    site.beforeStore = undefined;
    const hasFailed = calls >= nth;
    expect(status).toBe(hasFailed ? 503 : 200);
    if (hasFailed) await reset().expect(200);

    await get(site.app, body.access_token, '/me').expect(401);
    await site.post('/login', { email, password: 'new-password' }).expect(200);
    await site.post('/password/check', { token: other }).expect(401);
    await reset().expect(401);
    return hasFailed;
  }

  let nth = 1;
  while (await resetFailingFrom(nth)) nth++;
  // At the least: reading the link, ending the logins, and spending the links.
  expect(nth).toBeGreaterThan(3);
}, 90_000);
