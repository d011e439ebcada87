// A login that a release made has no proof of its key beside an `audience`.
const { memoryStore } = require('jwtgate');
const { claimsOf } = require('../../support/sessions');
const { describeWithRelease } = require('../support/release');
const { bySecret, serveBuild, today } = require('./deploy');

describeWithRelease('a login with audiences', (release) => {
  function deployment() {
    const store = memoryStore();
    return (build, options) => serveBuild(build, { ...bySecret, store, ...options });
  }

  test('keeps to the one that its claims chose', async () => {
    const serve = deployment();
    const options = {
      audience: ['shop', 'admin'],
      claims: () => ({ sub: 'ada', aud: 'shop' }),
      onRefresh: ({ sub }) => ({ sub }),
    };
    const tokens = await (await serve(release, options)).tokens();
    expect(claimsOf(await (await serve(today, options)).refreshed(tokens)).aud).toBe('shop');
  });

  test("is not another app's that shares one", async () => {
    const serve = deployment();
    const tokens = await (await serve(release, { audience: ['shop', 'api'] })).tokens();
    const admin = await serve(today, { audience: ['admin', 'api'], key: `${bySecret.key}2` });
    await admin.refresh(tokens).expect(401);
    await (await serve(today, { audience: ['shop', 'api'] })).refresh(tokens).expect(200);
  });

  test.each([
    [
      ['old', 'api'],
      ['old', 'new', 'api'],
      ['old', 'api'],
    ],
    [
      ['old', 'new', 'api'],
      ['new', 'api'],
      ['new', 'api'],
    ],
  ])('follows the step from %j to %j, and back', async (before, after, aud) => {
    const serve = deployment();
    const [old, upgraded] = [
      await serve(release, { audience: before }),
      await serve(today, { audience: after }),
    ];
    const tokens = await upgraded.refreshed(await old.tokens());
    expect(claimsOf(tokens).aud).toEqual(aud);
    await upgraded.refresh(await old.refreshed(tokens)).expect(200);
  });
});
