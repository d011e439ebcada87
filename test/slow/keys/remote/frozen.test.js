const { fork } = require('node:child_process');
const { once } = require('node:events');
const { setTimeout: sleep } = require('node:timers/promises');
const { deferred } = require('../../../support/http');
const { keySet, signedWith, startProvider } = require('../../../support/provider');
const { freeze } = require('../../support/signals');

let child;
afterEach(() => child.kill('SIGKILL'));

async function send(name) {
  child.send(await signedWith(name));
  return (await once(child, 'message'))[0];
}

test.each([
  ['times out on thaw', '1s', () => {}],
  ['was answered with the old keys', '1m', keySet('old')],
  ['lost its connection', '1m', (req) => req.socket.destroy()],
])('a fetch that %s is no outage, and refreshes nothing', async (_, timeout, meanwhile) => {
  const provider = await startProvider(keySet('old'));
  const options = JSON.stringify({ url: provider.url, maxAge: '1s', timeout });
  child = fork(require.resolve('./frozen-verifier'), [options], { stdio: 'ignore' });
  expect((await send('old')).verdict).toBe('ok');

  // Past half of maxAge, a request starts a refresh. On a slow machine it also waits for it.
  const asked = deferred();
  provider.answer = (...exchange) => asked.resolve(exchange);
  await sleep(500);
  const answered = send('old');
  const exchange = await asked.promise;
  await Promise.race([answered, sleep(100)]);
  freeze(child.pid);
  provider.answer = keySet('new');
  await sleep(50);
  meanwhile(...exchange);
  await sleep(1100);
  child.kill('SIGCONT');
  await answered;

  expect(await send('old')).toEqual({ verdict: 'key_not_found', failures: 0 });
  expect(await send('new')).toEqual({ verdict: 'ok', failures: 0 });
});
