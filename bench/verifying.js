const { randomBytes } = require('node:crypto');
const { makeKeys, makeTokens } = require('./fixtures');
const { guardsByKeySource, makeGuards } = require('./guards');
const { compare, mapValues, rateOf } = require('./measure');

/** As much of an Express request as any contender reads. */
class Request {
  method = 'GET';
  url = '/orders';
  originalUrl = '/orders';
  protocol = 'https';

  constructor(authorization) {
    this.headers = { host: 'api.example.com', authorization };
    this.rawHeaders = ['Host', 'api.example.com', 'Authorization', authorization];
  }

  get(name) {
    return this.headers[name.toLowerCase()];
  }

  is() {
    return false;
  }
}

const response = { setHeader() {} };

function race(guards, tokens, { inFlight, mustPass, baseline = 'fast-jwt' }) {
  // Through bytes, so that each header is one flat string, as Node's parser makes it.
  const headers = tokens.map((token) => Buffer.from(`Bearer ${token}`).toString('latin1'));
  const runnerOf = (guard, name) => {
    const call = (index, done) => {
      const next = (error) =>
        done(!error !== mustPass && new Error(`${name} answered wrongly`, { cause: error }));
      guard(new Request(headers[index % headers.length]), response, next, inFlight);
    };
    return () => rateOf(call, inFlight);
  };
  return compare(mapValues(guards, runnerOf), baseline);
}

const goodTokens = (cache, inFlight) => async (algorithm) => {
  const keys = makeKeys(algorithm);
  const guards = await makeGuards(keys, cache);
  return race(guards, await makeTokens(keys, 500), { inFlight, mustPass: true });
};

async function sources(algorithm) {
  const keys = makeKeys(algorithm);
  const rules = { inFlight: 32, mustPass: true, baseline: 'fixed key' };
  return race(guardsByKeySource(keys), await makeTokens(keys, 500), rules);
}

const badTokens = (spoil) => async (algorithm) => {
  const keys = makeKeys(algorithm);
  const uncached = await makeGuards(keys, false, ['fast-jwt']);
  const guards = { ...(await makeGuards(keys, true, ['jwtgate'])), ...uncached };
  const forged = await makeTokens(makeKeys(algorithm), 500);
  return race(guards, forged.map(spoil), { inFlight: 32, mustPass: false });
};

module.exports = {
  returning: goodTokens(true, 32),
  sources,
  fresh: goodTokens(false, 32),
  single: goodTokens(false, 1),
  forged: badTokens((token) => token),
  garbage: badTokens((_, index) =>
    Array.from({ length: index % 2 ? 1 : 3 }, () => randomBytes(87).toString('base64url')).join(
      '.',
    ),
  ),
};
