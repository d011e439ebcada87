const { randomBytes } = require('node:crypto');

const randomText = (length) => randomBytes(length).toString('base64url').slice(0, length);

/** A record for a store, of a new owner unless one is given. */
const newRecord = (changes) => ({
  owner: randomText(16),
  id: randomText(32),
  revision: 0,
  expiresAt: Date.now() + 600_000,
  data: '{}',
  ...changes,
});

const idsIn = async (store, owner) => (await store.list(owner)).map(({ id }) => id);

/** Makes the calls all at once, and counts those that fail. */
async function countFailures(times, call) {
  const calls = Array.from({ length: times }, async (_, index) => call(index));
  return (await Promise.allSettled(calls)).filter(({ status }) => status === 'rejected').length;
}

module.exports = { countFailures, idsIn, newRecord };
