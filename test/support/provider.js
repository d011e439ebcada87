const { createSigner } = require('jwtgate');
const { listen } = require('./http');
const { jwk, keysFor } = require('./keys');

/** The public JWK of the ES256 key with this name, under that name. */
const published = (name, members) =>
  jwk(keysFor('ES256', name).publicKey, { kid: name, ...members });

const signedWith = (name, claims = {}, keyId = name) =>
  createSigner({ key: keysFor('ES256', name).privateKey, algorithm: 'ES256', keyId })(claims);

const json = (data) => (req, res) => res.end(JSON.stringify(data));
const keySet = (...names) => json({ keys: names.map((name) => published(name)) });

/** A server on loopback. A test sets `answer`, and reads the paths asked for from `requests`. */
async function startProvider(answer = keySet('a')) {
  const provider = { answer, requests: [] };
  const { url } = await listen((req, res) => {
    provider.requests.push(req.url);
    provider.answer(req, res);
  });
  return Object.assign(provider, { url });
}

module.exports = { json, keySet, published, signedWith, startProvider };
