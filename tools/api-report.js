// Compares the built public API with the reports in api/. With --update, it rewrites them.
const { createRequire } = require('node:module');
const { basename, join } = require('node:path');

const root = join(__dirname, '..');
const fromSlowTests = createRequire(join(root, 'test', 'slow', 'package.json'));
const { Extractor, ExtractorConfig } = fromSlowTests('@microsoft/api-extractor');
const silent = { default: { logLevel: 'none' } };

const entries = Object.values(require('../package.json').exports)
  .filter((path) => path.endsWith('.js'))
  .map((path) => basename(path, '.js'));

for (const entry of entries) {
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: join(root, 'dist', `${entry}.d.ts`),
      compiler: { tsconfigFilePath: join(root, 'tsconfig.json') },
      newlineKind: 'lf',
      apiReport: {
        enabled: true,
        includeForgottenExports: true,
        reportFileName: entry,
        reportFolder: join(root, 'api'),
        reportTempFolder: join(root, 'reports', 'api'),
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
  if (!Extractor.invoke(config, { localBuild: process.argv.includes('--update') }).succeeded) {
    console.error(`api/${entry}.api.md is out of date. If that is meant: npm run api -- --update`);
    process.exitCode = 1;
  }
}
