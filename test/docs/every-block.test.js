// Starts each TypeScript block of the manual, since the compiler sees no refused option and no
// warning. The other tests of the manual check what the blocks' routes then do.
const { randomBytes } = require('node:crypto');
const { Server } = require('node:net');
const express = require('express');
const { createSessions, memoryStore } = require('jwtgate');
const { createTestIssuer } = require('jwtgate/testing');
const { blocksOf, PAGES, runAsyncCode } = require('../support/docs');
const { keysFor, pem, secret } = require('../support/keys');
const { unsubscribeAfterEach } = require('../support/subscribers');
const { captureWarnings, jwt } = require('../support/tokens');

/** These need a database or a framework, so test/slow/ runs them. */
const NEEDS_MORE =
  /from '(\.\/auth\.js|pg|postgres|redis|ioredis|mongodb|mongoose|mysql2\/promise|node:sqlite)'/;

/** These need a package for metrics or traces, which only test/slow/ has. */
const NEEDS_MONITORING = /from '(prom-client|@opentelemetry\/[\w-]+)'/;

/** Their blocks are the files of one app, which test/slow/ builds and runs. */
const WHOLE_APPS = /\/(nextjs|sveltekit)\.md$/;

const blocks = PAGES.filter((page) => !WHOLE_APPS.test(page))
  .flatMap((page) =>
    blocksOf(page, 'ts').map((code, index) => [`${page}, block ${index + 1},`, code]),
  )
  .filter(([, code]) => !NEEDS_MORE.test(code) && !NEEDS_MONITORING.test(code));

/** The variables that a reader would have set. A key pair suits the block's algorithm. */
function environmentFor(code) {
  const keyOf = (half, name) => pem(keysFor(/[RE]S256/.exec(code)[0], name)[half]);
  function valueOf(name) {
    if (name === 'JWT_ENCRYPTION_SECRET') return randomBytes(32).toString('base64url');
    if (name.includes('PRIVATE_KEY')) return keyOf('privateKey', name);
    if (name.includes('PUBLIC_KEY')) return keyOf('publicKey');
    if (/SECRET|SIGNING_KEY/.test(name)) return secret + name;
    return /ISSUER|URL|CLIENT_ID/.test(name) ? 'https://login.example.com/' : undefined;
  }
  const names = code.match(/\b[A-Z]+_[A-Z\d_]+/g) ?? [];
  return Object.fromEntries(names.map((name) => [name, valueOf(name)]));
}

const provider = createTestIssuer({ issuer: 'https://login.example.com/' });

unsubscribeAfterEach();

test.each(blocks)('%s starts without an error or a warning', async (name, code) => {
  const warnings = captureWarnings();
  jest.spyOn(global, 'fetch').mockImplementation(provider.fetch);
  jest.spyOn(Server.prototype, 'listen').mockReturnThis();
  await runAsyncCode(code, {
    app: express(),
    handler() {},
    guard() {},
    catching: (handler) => handler,
    store: memoryStore(),
    sessions: createSessions(jwt),
    createMyStore: memoryStore,
    test() {},
    console: { log() {} },
    process: { env: environmentFor(code), on() {} },
  });
  expect(warnings).toEqual([]);
});
