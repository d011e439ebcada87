const { createHmac } = require('node:crypto');
const { createSigner, ConfigError, JwtError } = require('jwtgate');
const { secret } = require('./keys');

const jwt = { key: secret, algorithm: 'HS256' };
const sign = (claims, overrides) => createSigner(jwt)(claims, overrides);
const inAnHour = () => Math.floor(Date.now() / 1000) + 3600;

function encode(part) {
  const isRaw = typeof part === 'string' || Buffer.isBuffer(part);
  return Buffer.from(isRaw ? part : JSON.stringify(part)).toString('base64url');
}

const withMac = (input, key = secret) =>
  `${input}.${createHmac('sha256', key).update(input).digest('base64url')}`;

/** A correctly signed HS256 token whose parts may be anything, as no signer would allow. */
const craft = (payload, header = { alg: 'HS256' }, key = secret) =>
  withMac(`${encode(header)}.${encode(payload)}`, key);

/** A clock for the `now` option, which moves only when told to. */
function testClock(start = Date.UTC(2030, 0, 1)) {
  let time = start;
  return {
    now: () => time,
    seconds: () => time / 1000,
    advance: (seconds) => (time += Math.round(seconds * 1000)),
  };
}

/** The `JwtError` with which a promise rejects. */
async function refusal(promise) {
  const outcome = await promise.catch((error) => error);
  expect(outcome).toBeInstanceOf(JwtError);
  return outcome;
}

/** 'ok', or the code of the refusal. Any other error fails the test. */
const verdict = (promise) =>
  promise.then(
    () => 'ok',
    (error) => (error instanceof JwtError ? error.code : Promise.reject(error)),
  );

/** The message of the `ConfigError` that a function throws. */
function mistake(run) {
  let thrown;
  try {
    run();
  } catch (error) {
    thrown = error;
  }
  expect(thrown).toBeInstanceOf(ConfigError);
  return thrown.message;
}

/** Collects process warnings, in place of printing them, until the test ends. */
function captureWarnings() {
  const warnings = [];
  jest
    .spyOn(process, 'emitWarning')
    .mockImplementation((message, options) => warnings.push({ message, ...options }));
  return warnings;
}

module.exports = {
  captureWarnings,
  craft,
  encode,
  inAnHour,
  jwt,
  mistake,
  refusal,
  sign,
  testClock,
  verdict,
  withMac,
};
