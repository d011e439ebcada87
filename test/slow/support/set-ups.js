const { blocksOf, toCommonJs } = require('../../support/docs');
const { secret } = require('../../support/keys');
const { load } = require('./sql-drivers');

const AsyncFunction = (async () => {}).constructor;

/** The set-up in docs/stores.md that has `word` in quotes, as CommonJS that may `await`. */
function setUpCode(word) {
  return toCommonJs(blocksOf('docs/stores.md', 'ts').find((code) => code.includes(`'${word}'`)));
}

/** Runs that set-up as printed, and gives its store and its variable `clientName`. */
function runSetUp(word, clientName, env) {
  const code = `${setUpCode(word)}\nreturn { store, client: ${clientName} };`;
  const run = new AsyncFunction('require', 'exports', 'process', 'console', code);
  const find = (name) => (name === 'postgres' ? load(name) : require(name));
  return run(find, {}, { env: { JWT_SECRET: secret, ...env } }, { error() {} });
}

module.exports = { runSetUp, setUpCode };
