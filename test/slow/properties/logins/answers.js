// What must be true of the tokens in any answer, at the moment when it leaves the server.
const { isDeepStrictEqual } = require('node:util');
const { CNF } = require('./app');
const { parseRefresh } = require('./client');
const { audiencesOf, claimsIn } = require('./login');
const { hold } = require('./violation');

function checkWayBack({ kind }, { body, cookies }, login) {
  const inCookies = cookies.map((line) => line.split('=')[0]);
  const inBody = ['access_token', 'refresh_token'].filter((name) => body[name]);
  const isWrong = {
    browser: inBody.length > 0,
    spa: inBody.includes('refresh_token') || inCookies.includes('access_token'),
    phone: inCookies.length > 0,
  }[kind];
  hold(!isWrong, 'a token goes back the way it came', { kind, inBody, inCookies });
  const isLasting = cookies.some((line) => line.includes('Max-Age'));
  hold(login.remember || !isLasting, 'a login is never lengthened', { cookies });
}

/** Also for the claims that a guard has let in. */
function checkMarks(model, login, claims) {
  const { sub, sid, app, act, auth_time, cnf, exp, org } = claims;
  const { user, acting } = login;
  const isTheirs = act ? act.sub === user && sub === model.otherThan(user) : sub === user;
  hold(isTheirs && sid === login.id, 'nobody is taken for another user', claims);
  hold(app === login.app, 'nobody is taken for a user of another app', claims);
  const gained = audiencesOf(claims).filter((one) => !login.audiences.includes(one));
  hold(gained.length === 0, 'a login never gains an audience', { gained });
  if (model.settings.isRelease) return;
  const areKept = isDeepStrictEqual([auth_time, cnf], [act ? undefined : login.authTime, CNF]);
  hold(areKept, 'a login keeps its marks', claims);
  const end = act && org >= acting?.org ? login.deadline : login.endsAt;
  hold(exp <= end, 'a login is never lengthened', { exp, end });
  // During a race, a call may have stored its `org` and not yet have returned.
  const isMeant = login.orgs.has(org) ? login.orgs.get(org) === sub : model.isRacing;
  hold(isMeant && !('note' in claims), 'only what a call was meant to change is changed', claims);
}

/** Checks an answer's tokens and notes them. `team` is the least that was stored beforehand. */
function noteAnswer(model, client, answer, { team, hasFault }) {
  const { access_token, refresh_token } = client.tokensIn(answer);
  const claims = access_token && claimsIn(access_token.value);
  const { sid = claims?.sid, counter } = parseRefresh(refresh_token?.value) || {};
  const login = model.logins.get(sid);
  if (!login) return;
  if (!model.settings.isRelease) checkWayBack(client, answer, login);
  if (claims) {
    checkMarks(model, login, claims);
    if (login.audiences.length === 1) model.reach('a login kept to its one audience');
    const isHarmless = hasFault || claims.act || claims.exp <= model.clock.seconds();
    hold(isHarmless || claims.team >= team, 'no earlier claim comes back', claims);
    login.tokens.set(access_token.value, claims);
  }
  if (counter === undefined) return;
  login.newest = Math.max(login.newest, counter);
  if (model.settings.graceFrom !== 'used') login.startGraceBefore(counter);
}

module.exports = { checkMarks, noteAnswer };
