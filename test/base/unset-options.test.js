const { createSessions, createVerifier, jwtMiddleware } = require('jwtgate');
const { mcpAuth } = require('jwtgate/mcp');
const { captureWarnings, jwt } = require('../support/tokens');

const FACTORIES = {
  createVerifier: (options) => createVerifier({ ...jwt, ...options }),
  jwtMiddleware: (options) => jwtMiddleware({ ...jwt, ...options }),
  'an entry of issuers': (options) =>
    jwtMiddleware({ issuers: [{ ...jwt, issuer: 'me', ...options }] }),
  'a session guard': (options) => createSessions(jwt).middleware(options),
  mcpAuth: (options) =>
    mcpAuth({ url: 'https://api.test/mcp', issuer: 'https://id.test', ...options }),
};

describe.each(Object.keys(FACTORIES))('%s', (factory) => {
  test.each(['maxAge', 'issuedAfter', 'type'])(
    'warns once if `%s` is unset, and not if it is left out',
    (name) => {
      const warnings = captureWarnings();
      FACTORIES[factory]({});
      FACTORIES[factory]({ [name]: undefined });
      expect(warnings).toMatchObject([
        { code: 'option_unset', message: expect.stringContaining(name) },
      ]);
    },
  );
});

test('so does createSessions for `maxLifetime`, but not for an option that has a default', () => {
  const warnings = captureWarnings();
  createSessions({ ...jwt, maxLifetime: undefined, refreshExpiresIn: undefined }).middleware();
  expect(warnings).toMatchObject([
    { code: 'option_unset', message: expect.stringContaining('maxLifetime') },
  ]);
});
