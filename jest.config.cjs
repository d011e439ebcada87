// These packages are published as ES modules only.
const ES_MODULES = [
  'jose',
  'hono',
  '@nestjs',
  'light-my-request/node_modules/cookie',
  '@fastify/middie/node_modules/path-to-regexp',
];

const shared = {
  testMatch: ['**/*.test.js'],
  restoreMocks: true,
  moduleNameMapper: {
    '^jwtgate$': '<rootDir>/src/index.ts',
    '^jwtgate/(.+)$': '<rootDir>/src/$1.ts',
  },
  transform: {
    [`\\.ts$|/node_modules/(${ES_MODULES.join('|')})/`]: [
      '@swc/jest',
      { jsc: { target: 'es2023' } },
    ],
  },
  transformIgnorePatterns: [],
};

const tier = (displayName, folder, ...without) => ({
  ...shared,
  displayName,
  roots: ['<rootDir>/src', `<rootDir>/${folder}`],
  testPathIgnorePatterns: without.map((name) => `<rootDir>/${folder}/${name}/`),
});

const slow = {
  ...tier('slow', 'test/slow', 'package', 'integrations'),
  // An adapter and its test must get the same copy of a framework's error class.
  moduleNameMapper: {
    ...shared.moduleNameMapper,
    '^@nestjs/common$': '<rootDir>/test/slow/node_modules/@nestjs/common',
    '^hono/http-exception$': '<rootDir>/test/slow/node_modules/hono/dist/http-exception.js',
  },
};

module.exports = {
  projects: [tier('quick', 'test', 'slow'), slow],
  // Jest's default leaves one core idle, which is half of a small machine.
  maxWorkers: '100%',
  testTimeout: 30_000,
  // The command runs in child processes, where Jest cannot count.
  collectCoverageFrom: ['src/**/*.ts', '!src/cli/**'],
  coverageReporters: ['text-summary', 'html'],
  coverageThreshold: { global: { branches: 95 } },
};
