// Builds and serves a site outside the repository, on the packed package.
const { execFile, fork } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { createServer } = require('node:http');
const { tmpdir } = require('node:os');
const { dirname, join } = require('node:path');
const { promisify } = require('node:util');
const { MODULES } = require('../support/project');

const PACKED = join(__dirname, '..', 'node_modules', 'jwtgate');

/** The folder of the slow tests' copy of a package. The sites need the types of `node:sqlite`. */
const sourceOf = (name) => join(MODULES, name === '@types/node' ? 'node22-types' : name);

/** Gives the URL of a server that listens until the test ends. */
async function listen(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

class Site {
  folder = mkdtempSync(join(tmpdir(), 'jwtgate-'));
  /** What the server has written to stderr. */
  errors = '';
  #server;
  #env;

  constructor(t, env) {
    const JWT_SECRET = randomBytes(32).toString('base64url');
    this.#env = { PATH: process.env.PATH, HOME: this.folder, JWT_SECRET, ...env };
    t.after(async () => {
      if (this.#server?.kill('SIGKILL')) await once(this.#server, 'exit');
      rmSync(this.folder, { recursive: true });
    });
  }

  write(path, text) {
    mkdirSync(dirname(join(this.folder, path)), { recursive: true });
    writeFileSync(join(this.folder, path), text);
  }

  /** Copies packages, with all that they depend on. Turbopack follows no link out of its project. */
  install(names) {
    for (const name of names) {
      const source = name === 'jwtgate' ? PACKED : sourceOf(name);
      const target = join(this.folder, 'node_modules', name);
      // An optional package for another platform is not there.
      if (existsSync(target) || !existsSync(source)) continue;
      cpSync(source, target, { recursive: true });
      const { dependencies, optionalDependencies } = require(join(source, 'package.json'));
      this.install(Object.keys({ ...dependencies, ...optionalDependencies }));
    }
  }

  /** Runs a script of the site to its end, and gives all that it printed. */
  async run(...args) {
    const options = { cwd: this.folder, env: this.#env };
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args, options).catch(
      (error) => Promise.reject(new Error(error.message + error.stdout)),
    );
    return stdout + stderr;
  }

  /** Starts the server, and waits until it prints `ready`. */
  async start(ready, script, ...args) {
    const PORT = await freePort();
    this.url = `http://127.0.0.1:${PORT}`;
    this.#server = fork(script, args, {
      cwd: this.folder,
      env: { ...this.#env, PORT, HOST: '127.0.0.1', ORIGIN: this.url },
      execArgv: ['--disable-warning=ExperimentalWarning', '--require', join(__dirname, 'clock.js')],
      silent: true,
    });
    this.#server.stderr.on('data', (data) => (this.errors += data));
    await new Promise((resolve, reject) => {
      this.#server.stdout.on('data', (data) => ready.test(data) && resolve());
      this.#server.on('close', () => reject(new Error(this.errors)));
    });
  }

  async skipMinutes(minutes) {
    this.#server.send({ skip: minutes * 60_000 });
    while ((await once(this.#server, 'message'))[0] !== 'skipped');
  }

  expireAccessTokens() {
    return this.skipMinutes(16);
  }
}

module.exports = { listen, Site, sourceOf };
