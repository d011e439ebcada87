// Builds the JavaScript of dist/. Each file adds to the time of loading, so there are few.
import { readFileSync, writeFileSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { build } from 'rolldown';

const { bin, exports } = JSON.parse(readFileSync('package.json', 'utf8'));

const namesIn = (paths) =>
  Object.values(paths).flatMap((path) => /dist\/(.+)\.js$/.exec(path)?.[1] ?? []);

/** Tools that ignore `exports`, as Jest did before 28, look for `jwtgate/redis` in ./redis.js. */
function writeRootFiles() {
  for (const name of namesIn(exports).filter((one) => one !== 'index')) {
    writeFileSync(`${name}.js`, `module.exports = require('./dist/${name}.js');\n`);
  }
}

const BUILT_IN = `
/** Jest 26 does not know the prefix "node:". It throws once, and from then on gives {}. */
function builtIn(withPrefix, without) {
  try {
    if (Object.keys(withPrefix()).length > 0) return withPrefix();
  } catch {}
  return without();
}`;

/** The prefix cannot simply go: up to Jest 29 it keeps an app's `jest.mock('crypto')` away from us. */
function fallBackOnBareNames(code) {
  const call = 'builtIn(() => $&, () => require("$1"))';
  const changed = code.replace(/require\("node:(.+?)"\)/g, call);
  return changed === code ? code : changed + BUILT_IN;
}

await build({
  input: Object.fromEntries(
    [exports, bin].flatMap(namesIn).map((name) => [name, `./src/${name}.ts`]),
  ),
  platform: 'node',
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  // src/passport-jwt.ts sets `module.exports` on purpose.
  checks: { commonJsVariableInEsm: false },
  plugins: [{ name: 'bare-names', renderChunk: fallBackOnBareNames }],
  output: {
    dir: 'dist',
    format: 'cjs',
    strict: true,
    // As from tsc, so that a compiled app's imports mean what they did.
    esModule: true,
    generatedCode: { symbols: false },
    // One character beyond Latin-1 makes V8 keep the whole file in two bytes a character.
    charset: 'ascii',
    minifyInternalExports: false,
    chunkFileNames: 'chunks/[name].js',
    // All that the main entry point reaches. Any other entry point adds only its own part.
    codeSplitting: { groups: [{ name: 'core', test: /src[\\/]index\.ts$/ }] },
  },
});
writeRootFiles();
