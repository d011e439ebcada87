const { fork } = require('node:child_process');
const { once } = require('node:events');

/** Runs a file with settings as its argument. It must end when it is disconnected. */
function startChild(file, settings) {
  const argument = JSON.stringify(settings);
  // A log on stdout would spoil the case's result.
  const child = fork(require.resolve(file), [argument], { stdio: ['ignore', 2, 2, 'ipc'] });
  const exit = once(child, 'exit');
  const failure = exit.then(() => Promise.reject(new Error(`${file} ended: ${argument}`)));
  failure.catch(() => {});
  const answer = async () => (await Promise.race([once(child, 'message'), failure]))[0];
  return {
    answer,
    ask: (message) => (child.send(message), answer()),
    stop: () => (child.connected && child.disconnect(), exit),
  };
}

module.exports = { startChild };
