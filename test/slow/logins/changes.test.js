// The calls that change a live login, with each option that they could collide with.
const { randomBytes } = require('node:crypto');
const { decrypter, encrypter } = require('jwtgate/jwe');
const { BASE, dpopClient } = require('../../binding/clients');
const { outcomeOf, serveApp } = require('../../support/devices');
const { eventually } = require('../../support/http');
const { captureWarnings, jwt, verdict } = require('../../support/tokens');

const jwe = { key: randomBytes(32), algorithm: 'dir', encryption: 'A256GCM' };
const ENCRYPTED = { encrypt: encrypter(jwe), decrypt: decrypter(jwe) };

const CLIENTS = {
  'bearer tokens': {},
  cookies: { cookies: true },
  "only: 'refresh'": { cookies: { only: 'refresh' } },
  'a phone beside cookies': { cookies: { when: () => false } },
};

const SETTINGS = {
  'the defaults': [],
  'no grace': [{ reuseGrace: 0 }],
  "graceFrom: 'used'": [{ graceFrom: 'used' }],
  "no grace and graceFrom: 'used'": [{ reuseGrace: 0, graceFrom: 'used' }],
  'a login that is not remembered': [{ remember: () => false }],
  'no idle timeout': [{ refreshExpiresIn: false }],
  'an issuer and audiences': [{ issuer: 'us', audience: ['shop', 'admin'] }],
  'signed and encrypted tokens': [{ ...ENCRYPTED, ...jwt }],
  'tokens that are only encrypted': [ENCRYPTED],
  'a guard that caches the store': [{}, { checkStore: '1h' }],
  'a schema': [{ customClaims: ({ role, org }) => ({ role, org }) }],
};

/** Who the guard takes the device for. As a real client does, it refreshes once when told to. */
async function whoIs(device) {
  if ((await device.use()) === 'token_expired') await device.refresh();
  const { error, sub, role, org, act } = await device.seen();
  return error ?? [sub, role, org, act && `by ${act.sub}`].filter(Boolean).join(' ');
}

function changeRole({ roles, sessions }, subject, role) {
  roles[subject] = role;
  return sessions.refreshAll(subject);
}

describe.each(Object.keys(CLIENTS))('with %s', (client) => {
  test.each(Object.keys(SETTINGS))('and %s, a login goes through every change', async (name) => {
    const [options, guardOptions] = SETTINGS[name];
    const app = await serveApp({ ...CLIENTS[client], ...options }, guardOptions);
    const ada = await app.logIn();
    for (const [change, expected] of [
      [() => ada.update({ org: 'second' }), 'ada staff second'],
      [() => changeRole(app, 'ada', 'admin'), 'ada admin second'],
      [() => ada.impersonate(), 'bo member by ada'],
      [() => ada.update({ org: 'third' }), 'bo member third by ada'],
      [() => changeRole(app, 'bo', 'owner'), 'bo owner third by ada'],
      [() => changeRole(app, 'ada', 'guest'), 'bo owner third by ada'],
      [() => ada.stopImpersonating(), 'ada guest second'],
    ]) {
      const old = app.device({ Authorization: `Bearer ${ada.accessToken}` });
      app.clock.advance(60);
      await change();
      expect([await old.use(), await whoIs(ada)]).toEqual(['token_expired', expected]);
    }
    app.clock.advance(7200);
    expect([await whoIs(ada), app.onReuse.mock.calls]).toEqual(['ada guest second', []]);
  });
});

test.each(Object.keys(SETTINGS))(
  'with %s, each change can share its request with a renewal',
  async (name) => {
    const [options, guardOptions] = SETTINGS[name];
    const app = await serveApp({ cookies: true, ...options }, guardOptions);
    const ada = await app.logIn();
    for (const [change, expected] of [
      [() => ada.update({ org: 'second' }), 'ada staff second'],
      [() => ada.impersonate(), 'bo member by ada'],
      [() => ada.stopImpersonating(), 'ada staff second'],
    ]) {
      app.clock.advance(900);
      expect(outcomeOf(await change())).toBe('200');
      app.onRefresh.mockClear();
      expect([await whoIs(ada), app.onRefresh.mock.calls]).toEqual([expected, []]);
    }
    app.clock.advance(7200);
    expect([await whoIs(ada), app.onReuse.mock.calls]).toEqual(['ada staff second', []]);
  },
);

test('a login that is bound to a DPoP key stays bound through every change', async () => {
  const claims = () => ({ sub: 'ada', cnf: { jkt: holder.jkt } });
  const onRefresh = ({ sub }) => ({ sub });
  const app = await serveApp({ claims, onRefresh }, { dpop: { baseUrl: BASE } });
  const holder = dpopClient({ now: app.clock.now });
  const ada = await app.logIn();
  const { sessions } = app;

  function proving(work) {
    const path = app.mount([app.guard], work);
    holder.token = ada.accessToken;
    ada.headers = holder.headers(holder.proof({ htm: 'POST', htu: BASE + path }));
    return ada.send('post', path, {}).finally(() => (ada.headers = {}));
  }

  for (const change of [
    () => proving((req, res) => sessions.update({ org: 'second' }, req, res)),
    () => proving((req, res) => sessions.impersonate({ sub: 'bo' }, req, res)),
    () => ada.refresh(),
    () => proving((req, res) => sessions.stopImpersonating(req, res)),
  ]) {
    expect(outcomeOf(await change())).toBe('200');
    expect([ada.claims.cnf, await ada.use()]).toEqual([{ jkt: holder.jkt }, 'proof_invalid']);
  }
  const unbinding = await proving((req, res) => sessions.update({ cnf: undefined }, req, res));
  expect(unbinding.body.message).toContain('"cnf"');
});

const CHANGES = {
  update: {
    run: (ada) => ada.update({ org: 'second' }),
    states: ['ada staff first', 'ada staff second'],
  },
  impersonate: {
    run: (ada) => ada.impersonate(),
    states: ['ada staff first', 'bo member by ada'],
  },
  stopImpersonating: {
    prepare: (ada) => ada.impersonate(),
    run: (ada) => ada.stopImpersonating(),
    states: ['bo member by ada', 'ada staff first'],
  },
};

describe.each(Object.keys(CHANGES))('if the store goes down at any of its calls, %s', (name) => {
  const { prepare, run, states } = CHANGES[name];

  test.each([
    ['a bearer token', {}, 0],
    ['cookies', { cookies: true }, 0],
    ['cookies that are renewed', { cookies: true }, 900],
  ])('with %s is either done or a 503 that changes nothing', async (_, options, seconds) => {
    captureWarnings();
    const app = await serveApp(options);
    for (let allowed = 0, hasFailed = true; hasFailed; allowed++) {
      const ada = await app.logIn();
      await prepare?.(ada);
      app.clock.advance(seconds);
      let calls = 0;
      app.store.isDown = () => calls++ >= allowed;
      const outcome = outcomeOf(await run(ada));
      app.store.isDown = () => false;
      hasFailed = calls > allowed;
      expect(['200', hasFailed && '503 store_unavailable']).toContain(outcome);
      const expected = states[outcome === '200' ? 1 : 0];
      expect(await whoIs(ada)).toBe(expected);
      app.clock.advance(900);
      expect(await whoIs(ada)).toBe(expected);
    }
    expect(app.onReuse).not.toHaveBeenCalled();
  });
});

test('if one call of the store fails, refreshAll never resolves with a token left current', async () => {
  captureWarnings();
  for (let failing = 0, hasFailed = true; hasFailed; failing++) {
    const app = await serveApp();
    const [bo, ada] = [await app.logIn('bo'), await app.logIn()];
    await ada.impersonate();
    let calls = 0;
    app.store.isDown = () => calls++ === failing;
    const outcome = await verdict(app.sessions.refreshAll('bo'));
    app.store.isDown = () => false;
    hasFailed = calls > failing;
    expect(['ok', hasFailed && 'store_unavailable']).toContain(outcome);
    if (outcome !== 'ok') await app.sessions.refreshAll('bo');
    expect([await bo.use(), await ada.use()]).toEqual(['token_expired', 'token_expired']);
  }
});

describe.each([
  ['a bearer token', {}],
  ['cookies', { cookies: true }],
])('guard.signal of a request with %s', (_, options) => {
  /** Opens a request that stays open until its signal aborts, and then answers with the reason. */
  async function openStream(device) {
    const stream = {};
    stream.ended = device.copy().call((req) => {
      stream.signal = device.app.guard.signal(req);
      return new Promise((resolve) => {
        stream.signal.addEventListener('abort', () => resolve(stream.signal.reason));
      });
    });
    await eventually(() => expect(stream.signal).toBeDefined());
    return stream;
  }

  test.each([
    ...Object.entries(CHANGES),
    ['an update that changes no value', { run: (ada) => ada.update({ org: 'first' }) }],
    ['refreshAll', { run: ({ app }) => app.sessions.refreshAll('ada') }],
    [
      'refreshAll of the other person',
      { prepare: (ada) => ada.impersonate(), run: ({ app }) => app.sessions.refreshAll('bo') },
    ],
  ])('aborts as expired at %s, and that of another login does not', async (_, change) => {
    const app = await serveApp(options);
    const [ada, cy] = [await app.logIn(), await app.logIn('cy')];
    await change.prepare?.(ada);
    const [stream, other] = [await openStream(ada), await openStream(cy)];
    expect(await ada.use()).toBe('ok');
    expect(stream.signal.aborted).toBe(false);
    await change.run(ada);
    expect((await stream.ended).body.error).toBe('token_expired');
    await cy.logOut();
    expect((await other.ended).body.error).toBe('token_revoked');
  });

  test('aborts for a change between the guard and the call of signal', async () => {
    const app = await serveApp(options);
    const ada = await app.logIn();
    const { body } = await ada.call(async (req) => {
      await app.sessions.refreshAll('ada');
      const signal = app.guard.signal(req);
      await eventually(() => expect(signal.aborted).toBe(true));
      return signal.reason;
    });
    expect(body.error).toBe('token_expired');
  });
});
