module.exports = {
  mutate: [
    'src/{adapters,sessions,guard,authenticate,binding,http,logins,stores,token,keys}/**/*.ts',
  ],
  testRunner: 'mocha',
  plugins: [require.resolve('@stryker-mutator/mocha-runner'), require.resolve('./keep-names')],
  ignorers: ['keep-names'],
  mochaOptions: { spec: ['tools/mutation/suite.js'] },
  buildCommand: 'node tools/mutation/build.js',
  // A file that does not exist, so that Stryker leaves ours as it is.
  tsconfigFile: 'none',
  ignorePatterns: [
    ...['/bench', '/coverage', '/dist', '/test/slow/integrations'],
    // Without it, the slow tests too find the build under the package's name.
    '/test/slow/package.json',
  ],
  // Mutants in module-level constants would each need a new process and the whole suite.
  ignoreStatic: true,
  incremental: true,
  concurrency: 2,
  // On a busy machine a survivor would otherwise count as timed out.
  timeoutFactor: 4,
  reporters: ['clear-text', 'progress', 'html', 'json'],
  clearTextReporter: { reportTests: false, reportMutants: false },
  thresholds: { break: 90 },
};
