// The apps in drop-ins/ are written for the originals. Only their imports are changed.
const assert = require('node:assert/strict');
const { readdirSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { test } = require('node:test');
const { createProject } = require('./support/project');

const APPS = join(__dirname, 'drop-ins');
const ORIGINALS = [
  'express-jwt',
  'express-unless',
  'passport-jwt',
  '@types/passport-jwt',
  '@types/passport-strategy',
];
const JSONWEBTOKEN = ['jsonwebtoken', '@types/jsonwebtoken'];
// As in the tsconfig.json of a new NestJS project.
const NEST_FLAGS = ['--experimentalDecorators', '--emitDecoratorMetadata', '--skipLibCheck'];

const changeImports = (code) =>
  code.replace(/from '((express|passport)-jwt)'/g, "from 'jwtgate/$1'");

/** Compiles the named apps, as CommonJS and as ES modules. */
function build({ folder, tsc }, names, change, flags = []) {
  for (const file of readdirSync(APPS)) {
    const code = change(readFileSync(join(APPS, file), 'utf8'));
    for (const kind of ['c', 'm']) {
      writeFileSync(
        join(folder, file.replace('.ts', `.${kind}ts`)),
        code.replace('./visit.js', `./visit.${kind}js`),
      );
    }
  }
  tsc('--declaration', ...flags, ...names.flatMap((name) => [`${name}.cts`, `${name}.mts`]));
}

const ANSWERS = {
  'express-jwt': [
    'good 200 ADA',
    'stranger 401 revoked_token: The token has been revoked.',
    'expired 401 invalid_token: jwt expired',
    'forged 401 invalid_token: invalid signature',
    'none 401 credentials_required: No authorization token was found',
  ],
  'passport-jwt': [
    'good 200 {"name":"Ada"}',
    ...['stranger', 'expired', 'forged', 'none'].map((name) => `${name} 401 Unauthorized`),
  ],
  nest: [
    'good 200 {"name":"Ada"}',
    'stranger 401 {"statusCode":401,"message":"undefined"}',
    'expired 419 {"statusCode":419,"message":"jwt expired"}',
    'forged 401 {"statusCode":401,"message":"JsonWebTokenError: invalid signature"}',
    'none 401 {"statusCode":401,"message":"Error: No auth token"}',
  ],
};

function expectAnswers({ node }, names) {
  for (const name of names) {
    for (const file of [`${name}.cjs`, `${name}.mjs`]) {
      assert.deepEqual(node(file).trim().split('\n'), ANSWERS[name], file);
    }
  }
}

test('the apps compile and give these answers on the originals', (t) => {
  const project = createProject(t);
  // Declarations cannot name express-unless through the project's links.
  const flags = [...NEST_FLAGS, '--declaration', 'false'];
  build(project, [...Object.keys(ANSWERS), 'jsonwebtoken-types'], (code) => code, flags);
  expectAnswers(project, Object.keys(ANSWERS));
});

for (const expressTypes of [4, 5]) {
  test(`Express apps do the same with @types/express ${expressTypes} and none of the originals`, (t) => {
    const project = createProject(t, { expressTypes, without: [...ORIGINALS, ...JSONWEBTOKEN] });
    build(project, ['express-jwt', 'passport-jwt'], changeImports);
    expectAnswers(project, ['express-jwt', 'passport-jwt']);
  });

  test(`NestJS, jsonwebtoken and jwks-rsa fit, with @types/express ${expressTypes}`, (t) => {
    const project = createProject(t, { expressTypes, without: ORIGINALS });
    build(project, ['nest', 'jsonwebtoken-types'], changeImports, NEST_FLAGS);
    expectAnswers(project, ['nest']);
  });
}

test('the types differ as the manual says, and its cures compile', (t) => {
  build(
    createProject(t, { without: [...ORIGINALS, ...JSONWEBTOKEN] }),
    ['own-claims'],
    changeImports,
  );
});
