const shared = {
  testMatch: ['**/*.test.js'],
  restoreMocks: true,
  moduleNameMapper: {
    '^jwtgate$': '<rootDir>/src/index.ts',
    '^jwtgate/(.+)$': '<rootDir>/src/$1.ts',
  },
  // jose is published as ES modules only.
  transform: { '\\.ts$|/node_modules/jose/': ['@swc/jest', { jsc: { target: 'es2023' } }] },
  transformIgnorePatterns: [],
};

const tier = (displayName, folder, ...without) => ({
  ...shared,
  displayName,
  roots: ['<rootDir>/src', `<rootDir>/${folder}`],
  testPathIgnorePatterns: without.map((name) => `<rootDir>/${folder}/${name}/`),
});

module.exports = {
  projects: [tier('quick', 'test', 'slow'), tier('slow', 'test/slow', 'package', 'integrations')],
  // Jest's default leaves one core idle, which is half of a small machine.
  maxWorkers: '100%',
  testTimeout: 30_000,
  // The command runs in child processes, where Jest cannot count.
  collectCoverageFrom: ['src/**/*.ts', '!src/cli/**'],
  coverageReporters: ['text-summary', 'html'],
  coverageThreshold: { global: { branches: 95 } },
};
