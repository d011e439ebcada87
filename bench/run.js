// Usage: npm run bench [-- part[:case,...] ...], such as `fresh loggedIn:PostgreSQL,Redis`.
// Prints Markdown. A whole run also redraws the docs' chart.
const { execFileSync } = require('node:child_process');
const { writeFileSync } = require('node:fs');
const { cpus } = require('node:os');
const { join } = require('node:path');
const { SQLITE_DRIVERS } = require('../test/slow/support/sql-drivers');
const { drawChart } = require('./chart');
const { DATABASES } = require('./databases');
const { LIBRARIES } = require('./defaults');
const { ALGORITHMS } = require('./fixtures');
const { SHAPES } = require('./footprint');
const { INPUTS } = require('./limits');

const SLOW_WORK = ['RS256 signing', 'ES384 verifying', 'ES512 verifying', 'RS256 verifying'];
const ALL_DATABASES = Object.keys(DATABASES);
const RELEASED_DATABASES = ALL_DATABASES.filter((name) => DATABASES[name].isInRelease);
const STORES = ['memory', ...ALL_DATABASES, 'SQLite, mmap'];
/** The cases that need a program, or a newer Node. */
const NEEDS = { ...DATABASES, ...SQLITE_DRIVERS, 'SQLite, mmap': DATABASES.SQLite };

const PARTS = {
  defaults: ['defaults', 'What each library lets in', Object.keys(LIBRARIES)],
  returning: ['verifying', '500 live tokens coming back, caches on', ALGORITHMS],
  sources: ['verifying', 'The same tokens, by where the key comes from', ALGORITHMS],
  fresh: ['verifying', 'Every token new, each library at its defaults', ALGORITHMS],
  single: ['verifying', 'Every token new, one call at a time', ALGORITHMS],
  twice: ['verifying', 'Every token twice and no more, one call at a time', ALGORITHMS],
  forged: ['verifying', 'Forged tokens', ALGORITHMS],
  garbage: ['verifying', 'Garbage', ALGORITHMS],
  dropIns: [
    'drop-ins',
    'Each drop-in, with its ratio to the original',
    ['HS256', 'RS256', 'ES256'],
  ],
  dpop: ['dpop', 'DPoP requests, by the algorithm of the proof', ['ES256', 'RS256']],
  channels: [
    'channels',
    'Calls a second, with the ratio to a build without diagnostics channels',
    ['guard', 'session guard'],
  ],
  signing: ['signing', 'Signing', ALGORITHMS],
  http: ['over-http', 'An Express 5 route: requests for each second of CPU time', ALGORITHMS],
  fastify: ['over-http', 'A Fastify route: requests for each second of CPU time', ALGORITHMS],
  hono: ['over-http', 'A Hono route: requests for each second of CPU time', ALGORITHMS],
  loggedIn: ['logins', 'Logged-in requests a second, over 64 connections', ALL_DATABASES],
  loneRequest: ['logins', 'Logged-in requests a second, over one connection', RELEASED_DATABASES],
  refreshes: ['logins', 'Refreshes a second, over 64 connections', ALL_DATABASES],
  sinceRelease: [
    'stores',
    'Guarded requests a second on SQLite, without HTTP',
    ['node:sqlite', 'better-sqlite3'],
  ],
  stores: ['stores', 'Calls a second in each store, at two sizes', STORES],
  loading: ['loading', 'Milliseconds to load', ['ms']],
  memory: ['footprint', 'Growth of the heap', Object.keys(SHAPES)],
  loop: ['footprint', 'Delay of the event loop', SLOW_WORK],
  limits: ['limits', 'Milliseconds for the worst of several awkward inputs', Object.keys(INPUTS)],
};

/**
 * A case's children inherit these. V8's memory reducer runs in a process that waits for its rivals to
 * warm up, and leaves it a fifth slower than its twin. So it would handicap whoever starts first.
 */
const FLAGS = ['--expose-gc', '--no-memory-reducer'];

/** Each case has a process of its own, so that no case affects how V8 compiles the next. */
function runCase(file, part, name) {
  const call = `require('./${file}').${part}(process.argv[1])`;
  const script = `${call}.then((result) => console.log(JSON.stringify(result)))`;
  const options = { cwd: __dirname, stdio: ['ignore', 'pipe', 'inherit'] };
  return JSON.parse(execFileSync(process.execPath, [...FLAGS, '-e', script, name], options));
}

function cell(value) {
  if (value === undefined) return '–';
  if (typeof value === 'string') return value;
  const short = (number) => number.toLocaleString('en', { maximumSignificantDigits: 3 });
  return value.rate ? `${short(value.rate)} (${value.ratio.toFixed(2)})` : short(value);
}

function table(columns) {
  const names = Object.keys(columns);
  const rows = [...new Set(Object.values(columns).flatMap(Object.keys))];
  const cells = rows.map((row) => [row, ...names.map((name) => cell(columns[name][row]))]);
  const lines = [['', ...names], ['-', ...names.map(() => '-:')], ...cells];
  return lines.map((line) => `| ${line.join(' | ')} |`).join('\n');
}

function refuse(advice) {
  console.error(advice);
  process.exit(2);
}

/** Reads `part` or `part:case,case`. A comma before a space belongs to the name of a case. */
function parseChoice(text) {
  const [, part, list] = /^([^:]*):?(.*)$/.exec(text);
  if (!Object.hasOwn(PARTS, part)) refuse(`The parts are: ${Object.keys(PARTS).join(', ')}.`);
  const all = PARTS[part][2];
  const cases = list ? list.split(/,(?! )/) : all;
  if (cases.some((name) => !all.includes(name)))
    refuse(`The cases of ${part} are: ${all.join('; ')}.`);
  return [part, cases];
}

function canRun(name) {
  const lack = NEEDS[name]?.lack;
  if (lack) console.error(`SKIPPED: ${name} ${lack.advice}`);
  return !lack;
}

const chosen = process.argv.slice(2);
const choices = (chosen.length > 0 ? chosen : Object.keys(PARTS)).map(parseChoice);

console.log(`Node ${process.versions.node} on ${cpus().length} cores of ${cpus()[0].model}`);
const results = {};
for (const [part, cases] of choices) {
  const [file, title] = PARTS[part];
  const columns = cases.filter(canRun).map((name) => [name, runCase(file, part, name)]);
  results[part] = Object.fromEntries(columns);
  console.log(`\n### ${title}\n\n${table(results[part])}`);
}
if (chosen.length === 0) {
  const chart = drawChart({
    'RS256, returning tokens: calls a second': results.returning.RS256,
    'RS256, every token new: calls a second': results.fresh.RS256,
  });
  writeFileSync(join(__dirname, '..', 'docs', 'internals', 'benchmark.svg'), chart);
}
