const request = require('supertest');
const { JwtError, memoryStore, requireAuthentication } = require('jwtgate');
const { jarOf } = require('../support/cookies');
const { blocksOf, runCode } = require('../support/docs');
const { listen } = require('../support/http');
const { secret } = require('../support/keys');
const { testClock } = require('../support/tokens');

const EXPRESSES = [
  [4, require('express4')],
  [5, require('express')],
];

const recipe = (guide, language = 'ts') => blocksOf(`docs/guides/${guide}.md`, language)[0];
const ADA = { email: 'ada@example.com', password: 'old password' };

/** What the recipes take as the app's own. */
function ownParts(env) {
  const ada = { id: '1', name: 'Ada', ...ADA };
  const users = {
    check: async (email, password) => email === ada.email && password === ada.password && ada,
    find: async (id) => id === ada.id && ada,
    findByEmail: async (email) => email === ada.email && ada,
    findOrCreate: jest.fn(async () => ada),
    checkCode: async (id, code) => code === '123456',
    setPassword: async (id, password) => (ada.password = password),
  };
  const process = { env: { JWT_SECRET: secret, ...env } };
  return { users, process, store: memoryStore(), sendMail: jest.fn() };
}

/** A `require` that gives this Express to a recipe's own import. */
const requireWith = (express) => (name) => (name === 'express' ? express : require(name));

/**
 * Serves the form recipe, with the routes of others before its own and `first` before those.
 * `errors` collects what reaches the app's error handler.
 */
async function serveRecipes(express, guides = [], { env, first, ...parts } = {}) {
  const given = { ...ownParts(env), require: requireWith(express), ...parts };
  const [base, app, errors] = [express.Router(), express().set('env', 'test'), []];
  if (first) app.use(first);
  const { sessions } = runCode(`${recipe('form-login')}; export { sessions }`, {
    ...given,
    app: base,
  });
  for (const guide of [guides].flat()) runCode(recipe(guide), { ...given, sessions, app });
  app.use(base, (error, req, res, next) => (errors.push(error), next(error)));
  const { url } = await listen(app);
  const open = (path, jar = []) =>
    request(url).get(path).accept('html').set('Cookie', jar.join('; '));
  const submit = (path, fields) => request(url).post(path).accept('html').type('form').send(fields);
  return { ...given, errors, url, open, submit };
}

/**
 * Serves blocks that a reader pastes into one file, before an error handler that sends each
 * refusal as JSON. `advance` moves the clock, in seconds.
 */
async function serveFile(express, blocks, parts) {
  const [app, clock] = [express().set('env', 'test'), testClock()];
  jest.spyOn(Date, 'now').mockImplementation(clock.now);
  const handler = (req, res) => res.json(req.user);
  const given = { ...ownParts(), app, handler, require: requireWith(express), ...parts };
  const { sessions, guard } = runCode(`${blocks.join('\n')}; export { sessions, guard }`, given);
  app.post('/recent', guard, requireAuthentication({ maxAge: '5m' }), handler);
  app.use((error, req, res, next) =>
    error instanceof JwtError ? res.status(error.status).json(error) : next(error),
  );
  const { url } = await listen(app);
  return { ...given, advance: clock.advance, sessions, url };
}

/** Logs in, and gives a function that sends a request such as 'GET /me' and keeps its cookies. */
async function browserOf(url, email) {
  const jar = new Map();
  function send(line, body) {
    const [method, path] = line.split(' ');
    const client = request(url);
    return client[method.toLowerCase()](path)
      .set('Cookie', [...jar.values()].join('; '))
      .send(body)
      .expect((answer) => jarOf(answer).forEach((pair) => jar.set(pair.split('=')[0], pair)));
  }
  await send('POST /login', { email, password: 'right' }).expect(200);
  return send;
}

module.exports = {
  ADA,
  browserOf,
  EXPRESSES,
  ownParts,
  recipe,
  requireWith,
  serveFile,
  serveRecipes,
};
