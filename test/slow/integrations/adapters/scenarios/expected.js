// The words in which scenarios state a response. A response must have nothing that is not stated.
const cookie = (name, value, ...lifetime) =>
  [
    `__Host-${name}_token=${value}`,
    'HttpOnly',
    ...lifetime,
    'Path=/',
    'SameSite=Lax',
    'Secure',
  ].join('; ');

const BOTH_COOKIES = [
  cookie('access', '*', 'Max-Age=900'),
  cookie('refresh', '*', 'Max-Age=2592000'),
];
const CLEARED = [cookie('access', '', 'Max-Age=0'), cookie('refresh', '', 'Max-Age=0')];
const OWN_COOKIE = 'theme=dark; Path=/; SameSite=Lax';

const NO_STORE = { cache: 'no-store' };
const NEW_COOKIES = { cookies: BOTH_COOKIES, ...NO_STORE };
const ACCESS_TOKEN = { access_token: '*', token_type: 'Bearer', expires_in: 900 };

/** The app's handler has answered. */
const handled = (body, more) => ({ status: 200, handled: 1, body, ...more });
const refused = (status, code, more) => ({ status, code, ...NO_STORE, ...more });
const bearer = (error, rest = '') => `Bearer realm="api", error="${error}"${rest}`;
const invalid = (code) => refused(401, code, { challenge: bearer('invalid_token') });

const metadata = (resource, more) => ({
  status: 200,
  cache: 'public, max-age=300',
  allowOrigin: '*',
  body: {
    resource,
    authorization_servers: ['https://issuer.test'],
    bearer_methods_supported: ['header'],
    ...more,
  },
});

module.exports = {
  RIGHT: { email: 'ada', password: 'right' },
  WRONG: { email: 'ada', password: 'wrong' },
  FROM_ELSEWHERE: { origin: 'https://other.example', 'sec-fetch-site': 'cross-site' },
  AS_PAGE: { accept: 'text/html' },

  ACCESS_TOKEN,
  BOTH_COOKIES,
  CLEARED,
  NEW_COOKIES,
  NO_STORE,
  OWN_COOKIE,
  bearer,
  cookie,
  handled,
  invalid,
  metadata,
  refused,

  LOGGED_IN: { status: 200, body: { expires_in: 900 }, ...NEW_COOKIES },
  LOGGED_OUT: { status: 204, cookies: CLEARED, ...NO_STORE },
  TOKENS: { status: 200, body: { ...ACCESS_TOKEN, refresh_token: '*' }, ...NO_STORE },
  BY_HEADER: handled({ sub: 'ada' }),
  BY_COOKIE: handled({ sub: 'ada' }, { cache: 'private, no-store' }),
  RENEWED: handled({ sub: 'ada' }, NEW_COOKIES),
  ANONYMOUS: handled({ sub: null }),
  MISSING: refused(401, 'token_missing', { challenge: 'Bearer realm="api"' }),
  MALFORMED: invalid('token_malformed'),
  EXPIRED: invalid('token_expired'),
  REVOKED: invalid('token_revoked'),
  ENDED: invalid('refresh_invalid'),
  NO_WRITE_SCOPE: refused(403, 'insufficient_scope', {
    challenge: bearer('insufficient_scope', ', scope="write"'),
  }),
  CROSS_ORIGIN: refused(403, 'cross_origin'),
  WRONG_PASSWORD: refused(401, 'credentials_invalid'),
  TOO_LARGE: refused(413, 'body_too_large'),
};
