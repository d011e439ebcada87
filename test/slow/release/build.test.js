const { join } = require('node:path');
const { ROOT } = require('../../support/root');
const { describeWithRelease } = require('../support/release');

describeWithRelease('the build from history', (release) => {
  test("shares no export with today's build", () => {
    const exported = release.entryPoints.flatMap((entryPoint) =>
      Object.entries(release.require(entryPoint)).map(([name, value]) => ({
        name,
        isShared: value === require(entryPoint)[name],
      })),
    );
    expect(exported).toContainEqual({ name: 'redisStore', isShared: false });
    expect(exported.filter(({ isShared }) => isShared)).toEqual([]);
  });

  test("runs the code in the release's folder, and none of today's", () => {
    let stack;
    try {
      release.require('jwtgate').createSessions({});
    } catch (error) {
      ({ stack } = error);
    }
    expect(stack).toContain(join(release.folder, 'dist'));
    expect(stack).not.toContain(join(ROOT, 'src'));
  });

  test('names an entry point that it lacks', () => {
    expect(() => release.require('jwtgate/other')).toThrow('The release has no jwtgate/other.');
  });
});
