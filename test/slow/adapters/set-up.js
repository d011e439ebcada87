// The sessions that the tests of each adapter mount.
const { createSessions } = require('jwtgate');
const { jwt, testClock } = require('../../support/tokens');

const CREDENTIALS = { email: 'ada', password: 'right' };

/** The Cookie header that a browser sends after it has got these Set-Cookie lines. */
const cookieFrom = (lines) => lines.map((line) => line.split(';')[0]).join('; ');

const namesIn = (lines = []) => lines.map((line) => line.split('=')[0]);

const BOTH_COOKIES = ['access_token', 'refresh_token'];

/** Sessions in cookies, whose access tokens last 100 seconds, and whose grace is 10 seconds. */
function setUp(options, guardOptions) {
  const clock = testClock();
  const onRefresh = jest.fn((claims) => claims);
  const sessions = createSessions({
    ...jwt,
    now: clock.now,
    cookies: { secure: false },
    expiresIn: 100,
    reuseGrace: 10,
    auth: (email, password) => password === 'right' && { email },
    claims: ({ email }) => ({ sub: email, scope: 'read' }),
    onRefresh,
    ...options,
  });

  /** Gives the Cookie header of a new login. */
  async function logIn(sub = 'ada') {
    const headers = new Headers();
    await sessions.start({ sub, scope: 'read' }, new Request('http://app.test/'), headers);
    return cookieFrom(headers.getSetCookie());
  }

  /** Like `logIn`, but the access cookie has expired, so that a guard will renew it. */
  async function logInEarlier(sub) {
    const cookie = await logIn(sub);
    clock.advance(101);
    return cookie;
  }

  const guard = sessions.middleware(guardOptions);
  return { clock, guard, logIn, logInEarlier, onRefresh, sessions };
}

module.exports = { BOTH_COOKIES, cookieFrom, CREDENTIALS, namesIn, setUp };
