const { memoryStore } = require('jwtgate');
const { blocksOf } = require('../support/docs');
const { secret } = require('../support/keys');

const recipe = (heading, language = 'ts') =>
  blocksOf('docs/recipes.md', language, `## ${heading}`)[0];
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

module.exports = { ADA, ownParts, recipe };
