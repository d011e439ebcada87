const { EXPOSED, ORIGIN } = require('./constants');

/** Values that differ in each run. */
const RANDOM = ['access_token', 'refresh_token', 'kid', 'x', 'y'];
const JWT = /^eyJ[\w-]+\.[\w-]+\.[\w-]+$/;
const DESCRIPTION = /, error_description="[^"]*"/;

/** Drops what is undefined, so that an expectation names only what a response has. */
const compact = (value) => JSON.parse(JSON.stringify(value));

function maskBody(body) {
  const mask = (name, value) => (RANDOM.includes(name) || JWT.test(value) ? '*' : value);
  return body ? JSON.parse(JSON.stringify(body, mask)) : undefined;
}

function maskCookie(line) {
  const [pair, ...attributes] = line.split('; ');
  const masked = pair.replace(/^(__Host-\w+)=.+/, '$1=*');
  return [masked, ...attributes.sort()].join('; ');
}

function namesIn(list) {
  return list?.toLowerCase().split(/, */).sort();
}

/**
 * What is kept of a response. A scenario states all of `stated` for Express. `further` is only
 * compared with what Express gave.
 */
function transcribe({ status, headers, body, handled }) {
  // The body of a 500 is the framework's own error page.
  const isOurs = status !== 500;
  // So is the text that Express adds to a 302, which jwtgate never sends.
  const hasBody = isOurs && status !== 302;
  const code = isOurs && status >= 400 ? (body?.code ?? body?.error) : undefined;
  const stated = {
    status,
    code,
    challenge: headers['www-authenticate']?.replace(DESCRIPTION, ''),
    cookies: headers['set-cookie']?.map(maskCookie).sort(),
    cache: headers['cache-control'],
    location: headers.location,
    nonce: headers['dpop-nonce'] && '*',
    exposed: namesIn(headers['access-control-expose-headers']),
    user: headers['x-user'],
    repeatedCookies: headers['set-cookie2']?.split(', ').map(maskCookie).sort(),
    allow: headers.allow,
    allowOrigin: headers['access-control-allow-origin'],
    hooked: headers['x-hook'],
    handled: handled || undefined,
    body: hasBody && !code ? maskBody(body) : undefined,
  };
  const further = {
    type: hasBody && body ? headers['content-type']?.split(';')[0] : undefined,
    refusal: code && body,
    description: headers['www-authenticate']?.match(DESCRIPTION)?.[0],
    pragma: headers.pragma,
    cdnCache: headers['cdn-cache-control'],
    nosniff: isOurs ? headers['x-content-type-options'] : undefined,
  };
  return compact({ stated, further });
}

/** Adds what a set-up puts on every response, whoever sends it. */
function inSetUp(expected, { hasPlugins, hasOwnErrors }) {
  const exposed = [...(expected.exposed ?? []), EXPOSED].sort();
  return compact({
    ...expected,
    ...(hasPlugins && { allowOrigin: expected.allowOrigin ?? ORIGIN, exposed }),
    ...(hasOwnErrors && { hooked: 'yes' }),
  });
}

/** Collects the steps of one scenario, each with what happened and what should have. */
function createTranscript(setUp) {
  const steps = [];
  return {
    steps,
    see(response, expected) {
      steps.push({
        label: response.route,
        ...transcribe(response),
        expected: inSetUp(expected, setUp),
      });
      return response;
    },
    note(label, value, expected) {
      steps.push(compact({ label, stated: { value }, further: {}, expected: { value: expected } }));
    },
  };
}

module.exports = { createTranscript };
