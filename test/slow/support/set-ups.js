const { blocksOf, runAsyncCode, toCommonJs } = require('../../support/docs');
const { secret } = require('../../support/keys');
const { load } = require('./sql-drivers');

const GUIDES = ['postgresql', 'sqlite', 'redis', 'mongodb', 'mysql'].map(
  (name) => `docs/guides/databases/${name}.md`,
);

/** The first set-up in `pages` that has `word` in quotes. */
function setUpBlock(word, pages = GUIDES) {
  return pages.flatMap((page) => blocksOf(page, 'ts')).find((code) => code.includes(`'${word}'`));
}

/** That set-up as CommonJS that may `await`. */
const setUpCode = (word) => toCommonJs(setUpBlock(word));

/** Runs that set-up as printed, and gives its store and its variable `clientName`. */
function runSetUp(word, clientName, env, pages) {
  const given = {
    require: (name) =>
      (/^(postgres|mongodb|mongoose|mysql2\/promise)$/.test(name) ? load : require)(name),
    process: { env: { JWT_SECRET: secret, ...env } },
    console: { error() {} },
  };
  return runAsyncCode(setUpBlock(word, pages), given, `{ store, client: ${clientName} }`);
}

module.exports = { runSetUp, setUpCode };
