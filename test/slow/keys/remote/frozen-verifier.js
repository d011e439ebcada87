// A verifier in a process that a test can freeze. It answers each token with its verdict.
const { createVerifier, remoteKeys } = require('../../../../dist');

let failures = 0;
const { url, ...options } = JSON.parse(process.argv[2]);
const key = remoteKeys(url, { ...options, onError: () => failures++ });
const verify = createVerifier({ key, algorithm: 'ES256', issuer: false, audience: false });

process.on('message', async (token) => {
  const verdict = await verify(token).then(
    () => 'ok',
    (error) => error.code,
  );
  process.send({ verdict, failures });
});
