import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

// Imports point down this list only.
const LAYERS = ['cli', 'session', 'http', 'token', 'keys'];
const ENTRY_POINTS = ['index', 'jwe', 'redis', 'testing', 'express'];

const noEntryPoints = {
  regex: `^\\.\\.?/(${ENTRY_POINTS.join('|')})$|^jwtgate`,
  message: 'Entry points are for users: import from the file that defines the name.',
};
const noJose = { regex: '^jose', message: 'jose is ESM-only: only jwtgate/jwe may load it.' };
const noHttp = { regex: '^node:https?$', allowTypeImports: true, message: 'Use src/http.' };
const noLayers = (layers) =>
  layers.map((layer) => ({ regex: `^\\.\\.?/${layer}/`, message: 'Imports point down only.' }));
const restrict = (files, patterns) => ({
  files,
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
});
const upwardFrom = (layer) => [
  noEntryPoints,
  ...(layer === 'token' || layer === 'keys' ? [noHttp] : []),
  ...noLayers(LAYERS.slice(0, LAYERS.indexOf(layer))),
];

export default defineConfig(
  { ignores: ['dist', 'coverage', 'reports', '.stryker-tmp'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['test/**'], languageOptions: { globals: globals.jest } },
  { files: ['examples/api/public/**'], languageOptions: { globals: globals.browser } },
  {
    // These compile only inside a project that has installed the package.
    files: ['test/package/consumer/*ts'],
    extends: [typescript.configs.recommended],
    rules: { '@typescript-eslint/no-unused-expressions': 'off' },
  },
  {
    files: ['{src,examples}/**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  restrict(['src/*.ts'], [noEntryPoints, noJose, ...noLayers(LAYERS)]),
  restrict(
    ENTRY_POINTS.map((name) => `src/${name}.ts`),
    [noJose],
  ),
  ...LAYERS.map((layer) => restrict([`src/${layer}/**`], [noJose, ...upwardFrom(layer)])),
  restrict(['src/token/encryption.ts'], upwardFrom('token')),
);
