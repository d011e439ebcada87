// One guard with 500 cached tokens. That is its cheapest path, on which a fixed cost shows most.
const assert = require('node:assert');
const { subscribe, unsubscribe } = require('node:diagnostics_channel');
const { readFileSync } = require('node:fs');
const { rateOf } = require('./measure');
const { asHeader, errorHandler, Request } = require('./request');

const CORE = require.resolve('../dist/chunks/core.js');
const CHANNELS = ['request', 'login', 'keys', 'store'].map((name) => `jwtgate:${name}`);
const USERS = 500;

/** Each piece of channel code on the path of a guarded request, and what takes its place. */
const CUTS = [
  [/^\ttoChannel = DECISIONS\.begin\(\);$/gm, ''],
  [/^\t+check\.publish\(.*\);$/gm, ''],
  [/STORE_CALLS\.hasSubscribers \? observed\S*\(this\.store\) : this\.store/g, 'this.store'],
];

function strip(code, [pattern, replacement]) {
  assert.match(code, pattern, `The build no longer has ${pattern}. Bring CUTS up to date.`);
  return code.replace(pattern, replacement);
}

/** Every contender loads the core in this way, so that only the cuts differ. */
function loadCoreWith(cuts) {
  const load = require.extensions['.js'];
  require.extensions['.js'] = (module, file) =>
    file === CORE
      ? module._compile(cuts.reduce(strip, readFileSync(file, 'utf8')), file)
      : load(module, file);
}

async function prepare(kind) {
  const { createSessions, jwtMiddleware, memoryStore } = require('../dist');
  const { audience, claimsOf, issuer, makeKeys } = require('./fixtures');
  const key = makeKeys('HS256').privateKey;
  const options = { key, algorithm: 'HS256', issuer, audience, errorHandler };
  const sessions = createSessions({ ...options, store: memoryStore() });
  const [response, headers] = [{ setHeader() {} }, []];
  for (let user = 0; user < USERS; user++) {
    const { access_token } = await sessions.start(claimsOf(user), {}, response);
    headers.push(asHeader(`Bearer ${access_token}`));
  }
  const guard = kind === 'guard' ? jwtMiddleware(options) : sessions.middleware();
  return (index, done) => guard(new Request(headers[index % USERS]), response, done);
}

async function serve({ guard, isStripped, isSubscribed }) {
  loadCoreWith(isStripped ? CUTS : []);
  const call = await prepare(guard);
  let messages = 0;
  const count = () => messages++;
  // Subscribing to the untouched build would leave traces in how V8 compiles it.
  if (isStripped || isSubscribed) {
    for (const name of CHANNELS) subscribe(name, count);
    await rateOf(call, 1, 1);
    const expected = isStripped ? 0 : { guard: 1, 'session guard': 2 }[guard];
    assert.equal(messages, expected, `One request caused ${messages} messages, not ${expected}.`);
  }
  if (isStripped) for (const name of CHANNELS) unsubscribe(name, count);
  process.send('ready');
  process.on('message', async () => process.send(await rateOf(call, 32)));
}

process.on('disconnect', () => process.exit());
serve(JSON.parse(process.argv[2]));
