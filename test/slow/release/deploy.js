const { visit } = require('../../support/cookies');
const { get } = require('../../support/http');
const { keysFor, secret } = require('../../support/keys');
const { serveRoutes } = require('../../support/sessions');

/** Today's build, in the shape of a release. */
const today = { require: (entryPoint) => require(entryPoint) };

/** Rows for `describe.each`: the build that makes something, and the one that gets it. */
const bothDirections = (release) => [
  ['from the release to today', release, today],
  ['from today to the release', today, release],
];

const bySecret = { key: secret, algorithm: 'HS256' };
const { privateKey } = keysFor('ES256');
const byKeyPair = { key: privateKey, algorithm: 'ES256' };
const byGetter = { key: async () => privateKey, algorithm: 'ES256', keyId: 'first' };
const named = { issuer: 'https://id.test', audience: 'api' };

function encryption(build) {
  const { decrypter, encrypter } = build.require('jwtgate/jwe');
  const jwe = { key: Buffer.from(secret, 'hex'), algorithm: 'dir', encryption: 'A256GCM' };
  return { encrypt: encrypter(jwe), decrypt: decrypter(jwe) };
}

/** Rows for `describe.each`: ways to set up `createSessions`, each as a function of the build. */
const SETUPS = Object.entries({
  'a secret': () => bySecret,
  'a secret, an issuer and an audience': () => ({ ...bySecret, ...named }),
  'a secret and an issuer': () => ({ ...bySecret, issuer: named.issuer }),
  'a secret and two audiences': () => ({ ...bySecret, audience: ['api', 'admin'] }),
  'a key pair': () => byKeyPair,
  'a key pair, an issuer and an audience': () => ({ ...byKeyPair, ...named }),
  'a key getter': () => byGetter,
  'a key getter, an issuer and an audience': () => ({ ...byGetter, ...named }),
  'signing and encryption': (build) => ({ ...bySecret, ...encryption(build) }),
  'encryption alone': encryption,
});

/** One process of an app, on the given build: the session routes, and a guard on other paths. */
async function serveBuild(build, options) {
  const sessions = build.require('jwtgate').createSessions({
    auth: (email) => ({ email }),
    claims: ({ email }) => ({ sub: email, roles: ['clerk'] }),
    ...options,
  });
  const api = await serveRoutes(sessions, sessions.middleware(), (req, res) => res.json(req.user));

  return {
    ...api,
    logIn: (email) => api.logIn(email).expect(200),
    use: ({ access_token }) => get(api.url, access_token),
    visit: (cookies) => visit(api, cookies),
  };
}

module.exports = { bothDirections, bySecret, serveBuild, SETUPS, today };
