const { execFileSync } = require('node:child_process');
const { ROOT } = require('../../support/root');

test("a package that is first loaded under node:test's fake timers hangs on no read or signature", () => {
  const script = `
    require('node:test').mock.timers.enable({ apis: ['setImmediate'] });
    const { createSessions } = require('./dist');
    const database = new (require('./test/slow/node_modules/libsql'))(':memory:');
    const store = require('./dist/sqlite').sqliteStore(database);
    const key = crypto.generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
    const { tokens } = createSessions({ key, algorithm: 'ES256', store });
    (async () => {
      let last = await tokens.start({ sub: 'ada' });
      for (let count = 0; count < 100; count++) last = await tokens.refresh(last.refresh_token);
      console.log('done');
    })();`;
  const flags = ['--no-warnings', '-e', `{ const crypto = require('node:crypto'); ${script} }`];
  expect(`${execFileSync(process.execPath, flags, { cwd: ROOT })}`).toContain('done');
});

test('a timer that is cancelled, as workerd does when its request ends, hangs no signature', () => {
  const script = `
    const timers = require('node:timers');
    const real = timers.setImmediate;
    let count = 0;
    // The first call is a probe, and the second is the one that would renew the budget.
    timers.setImmediate = (work) => real(++count === 2 ? () => {} : work);
    const key = crypto.generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
    const sign = require('./dist').createSigner({ key, algorithm: 'ES256' });
    (async () => {
      for (let signed = 0; signed < 500; signed++) await sign({ sub: 'ada' });
      console.log('done');
    })();`;
  const flags = ['-e', `{ const crypto = require('node:crypto'); ${script} }`];
  const output = execFileSync(process.execPath, flags, { cwd: ROOT, timeout: 20_000 });
  expect(`${output}`).toContain('done');
});
