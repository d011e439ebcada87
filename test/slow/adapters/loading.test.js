const { execFileSync } = require('node:child_process');
const { dependencies } = require('../../../package.json');
const { ROOT } = require('../../support/root');

/** The packages that an entry point of the build loads, beyond jwtgate's own dependencies. */
function othersLoadedBy(entryPoint) {
  const script = `require('${entryPoint}'); Object.keys(require.cache).join('\\n')`;
  const files = `${execFileSync(process.execPath, ['-p', script], { cwd: ROOT })}`;
  const packages = files.replaceAll(ROOT, '').matchAll(/node_modules[/\\]([^/\\]+)/g);
  return [...packages].map(([, name]) => name).filter((name) => !(name in dependencies));
}

test.each(['jwtgate', 'jwtgate/fetch', 'jwtgate/fastify', 'jwtgate/hono', 'jwtgate/socket.io'])(
  '%s loads no framework',
  (entryPoint) => expect(othersLoadedBy(entryPoint)).toEqual([]),
);

test('jwtgate/nestjs loads NestJS, and no other framework', () => {
  const loaded = othersLoadedBy('jwtgate/nestjs');
  expect(loaded).toContain('@nestjs');
  for (const other of ['express', 'fastify', 'hono', 'socket.io'])
    expect(loaded).not.toContain(other);
});
