const { execFileSync } = require('node:child_process');

const childrenOf = (pid) =>
  execFileSync('pgrep', ['-P', `${pid}`], { encoding: 'utf8' })
    .match(/\d+/g)
    .map(Number);

// Linux gives the state of the first thread alone, unless it is asked for each.
const BY_THREAD = process.platform === 'linux' ? ['-L'] : [];

function isRunning(pid) {
  const args = [...BY_THREAD, '-o', 'state=', '-p', `${pid}`];
  // T is stopped, and Z has ended.
  return /^[^TZ\s]/m.test(execFileSync('ps', args, { encoding: 'utf8' }));
}

/**
 * Stops a process, and returns once it has stopped. The signal reaches one thread first, and until
 * that thread gets a core, the others go on answering.
 */
function freeze(pid) {
  process.kill(pid, 'SIGSTOP');
  while (isRunning(pid));
}

module.exports = { childrenOf, freeze };
