const { execFileSync } = require('node:child_process');
const { cpSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT } = require('../../support/root');
const { scratchFolder } = require('../../support/scratch');
const { expectReadmeAppWorks, readmeApp, readmeSetUp, sh } = require('./project');

/** A repository of the working tree as it is, with or without uncommitted changes. */
function snapshot() {
  const folder = scratchFolder();
  const files = execFileSync('git', ['ls-files', '-zco', '--exclude-standard'], { cwd: ROOT });
  for (const file of `${files}`.split('\0').filter(Boolean))
    cpSync(join(ROOT, file), join(folder, file));
  sh(
    folder,
    'git init -q; git add .; git -c user.name=test -c user.email=test@example.com commit -qm Snapshot',
  );
  return folder;
}

test('the README works word for word in an empty folder, from a git URL', async () => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'app.ts'), readmeApp);
  const lines = readmeSetUp.replace('/path/to/jwtgate', snapshot()).trim().split('\n');
  sh(cwd, lines.slice(0, -1).join('\n'));
  await expectReadmeAppWorks(cwd, lines.at(-1));
  writeFileSync(join(cwd, 'app.mjs'), readmeApp.replace(' as const', ''));
  await expectReadmeAppWorks(cwd, 'node --env-file=.env app.mjs');
});
