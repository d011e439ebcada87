const { execFile, spawn } = require('node:child_process');
const { join } = require('node:path');
const { pathToFileURL } = require('node:url');
const { promisify } = require('node:util');
const { ROOT } = require('../../support/root');
const { scratchFolder } = require('../../support/scratch');

const children = [];
afterEach(() => children.splice(0).forEach((child) => child.kill()));

/** Runs an example until the test ends. Resolves once it has printed its address. */
function startExample(file, env = { PORT: '0' }, cwd = scratchFolder()) {
  const tsx = pathToFileURL(require.resolve('tsx')).href;
  const child = spawn(process.execPath, ['--import', tsx, join(ROOT, 'examples', file)], {
    cwd,
    env,
  });
  children.push(child);
  let output = '';
  return new Promise((resolve, reject) => {
    child.stderr.on('data', (data) => (output += data));
    child.stdout.on('data', (data) => {
      const [url] = /http:\/\/127[\d.:]+/.exec((output += data)) ?? [];
      if (url) resolve({ url, output, printed: () => output });
    });
    child.on('close', () => reject(new Error(output)));
  });
}

/** What a shell prints for the commands in an example's output. */
async function paste(output) {
  const commands = output.match(/^(TOKEN=|curl |node ).*/gm).join('\n');
  const options = { cwd: ROOT, env: { PATH: process.env.PATH } };
  return (await promisify(execFile)('sh', ['-ec', commands], options)).stdout;
}

module.exports = { paste, startExample };
