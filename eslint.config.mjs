import { existsSync } from 'node:fs';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { importOrder } from './tools/import-order.mjs';

// Imports point down this list only. Folders in one row do not import each other.
const LAYERS = [
  ['.'],
  ['cli', 'compat', 'testing', 'mcp'],
  ['factories'],
  ['adapters'],
  ['adapters/node', 'adapters/fetch'],
  ['sessions'],
  ['guard', 'authenticate'],
  ['binding'],
  ['http'],
  ['logins'],
  ['stores'],
  ['token'],
  ['keys'],
  ['base'],
];

// Jest's sandboxes lack Node's other globals, or have a browser's in their place.
const EVERYWHERE = [
  ...['Buffer', 'console', 'process', '__dirname', 'require', 'module'],
  ...['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'],
];
const notEverywhere = Object.keys(globals.node)
  .filter((name) => !EVERYWHERE.includes(name))
  .map((name) => ({ name, message: "Import it from Node's module, or use fetchGlobal." }));

const noSelf = { regex: '^jwtgate', message: 'Import from the file that defines the name.' };
const noJose = { regex: '^jose', message: 'jose is ESM-only: only jwtgate/jwe may load it.' };
const noHttp = { regex: '^node:https?$', allowTypeImports: true, message: 'Use src/http.' };
const restrict = (files, patterns) => ({
  files,
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
});

// Only the slow tests install Next.js. Without it, its example gets the rules that need no types.
const hasNext = existsSync(new URL('test/slow/node_modules/next', import.meta.url));
const NEXT_PROJECT = hasNext && 'test/slow/integrations/next/tsconfig.lint.json';

export default defineConfig(
  { ignores: ['dist', 'coverage', 'reports', '.stryker-tmp', '**/.next', '**/next-env.d.ts'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['test/**'], languageOptions: { globals: globals.jest } },
  { files: ['examples/api/public/**'], languageOptions: { globals: globals.browser } },
  {
    // These compile only inside a project that has installed the package.
    files: ['test/slow/package/consumer/*ts'],
    extends: [typescript.configs.recommended],
    rules: { '@typescript-eslint/no-unused-expressions': 'off' },
  },
  {
    files: ['{src,examples}/**/*.{ts,tsx}'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  {
    files: ['examples/next/**/*.{ts,tsx}'],
    languageOptions: { parserOptions: { projectService: false, project: NEXT_PROJECT } },
    extends: hasNext ? [] : [typescript.configs.disableTypeChecked],
  },
  {
    files: ['src/**/*.ts'],
    plugins: { local: { rules: { 'import-order': importOrder(LAYERS) } } },
    rules: { 'local/import-order': 'error', 'no-restricted-globals': ['error', ...notEverywhere] },
  },
  restrict(['src/**/*.ts'], [noSelf, noJose]),
  restrict(['src/{logins,stores,token,keys,base}/**/*.ts'], [noSelf, noJose, noHttp]),
  restrict(['src/token/jwe/encryption.ts'], [noSelf, noHttp]),
);
