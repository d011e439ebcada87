import type { IncomingMessage } from 'node:http';
import { isRefusal, type JwtError } from '../base/errors';
import { quote } from '../base/text';
import { JOINED_BY_COMMA, readCookies, readJoinedCookies, withDetail } from '../http/cookies';
import { hostnameOf, isOverTls } from '../http/forwarded';
import { KEY_CODES } from '../guard/settings';
import type { CookieSettings } from './cookie-options';

// Explains why a request's cookies gave no login. It looks only at the request, and never asks the
// store.

const STRICT =
  'It is SameSite=Strict, so a browser leaves it out when another site has sent the user here, as ' +
  "on the way back from a provider. Set cookies: { sameSite: 'lax' }.";

const CROSS_SITE =
  "Its SameSite keeps it out of another site's fetch, form or frame. If that site is yours, " +
  'remove `sameSite` and set cookies: { partitioned: true, trustedOrigins }. A fetch also needs ' +
  "credentials: 'include'.";

const SECURE =
  'It is Secure, so a browser drops it on plain HTTP: use HTTPS, or in development set ' +
  'cookies: { secure: false }.';

const CREDENTIALS = "From another origin, fetch sends it only with credentials: 'include'.";

export function namesOf({ accessName, refreshName }: CookieSettings): string[] {
  return accessName === undefined ? [refreshName] : [accessName, refreshName];
}

function isJoined(settings: CookieSettings, req: IncomingMessage): boolean {
  return namesOf(settings).some((name) => readJoinedCookies(req, name).length > 0);
}

function blameDomain({ attributes }: CookieSettings, req: IncomingMessage): string | undefined {
  const domain = attributes.domain?.replace(/^\./, '').toLowerCase();
  const host = hostnameOf(req);
  if (!domain || !host || `.${host}`.endsWith(`.${domain}`)) return undefined;
  return (
    `\`cookies.domain\` is ${quote(domain)}, which does not cover this host, ${quote(host)}, so a ` +
    'browser drops the cookie. Remove `domain`, or name this host or a parent of it. If a proxy ' +
    'has changed Host, have it send X-Forwarded-Host.'
  );
}

function blameSameSite({ attributes }: CookieSettings, req: IncomingMessage): string | undefined {
  const { 'sec-fetch-site': site, 'sec-fetch-dest': destination = 'document' } = req.headers;
  if (site !== 'cross-site' || attributes.sameSite === 'none') return undefined;
  if (req.method !== 'GET' || destination !== 'document') return CROSS_SITE;
  return attributes.sameSite === 'strict' ? STRICT : undefined;
}

function guessCause({ attributes }: CookieSettings, req: IncomingMessage): string {
  const cause = attributes.secure && !isOverTls(req) ? SECURE : CREDENTIALS;
  // On plain HTTP a browser does not say which site has sent it.
  const mayBeStrict = attributes.sameSite === 'strict' && !req.headers['sec-fetch-site'];
  return mayBeStrict ? `${cause} ${STRICT}` : cause;
}

/** Sentences for `detail`, on a request whose cookies gave no token. */
export function explainAbsence(settings: CookieSettings, req: IncomingMessage): string {
  if (isJoined(settings, req)) return JOINED_BY_COMMA;
  if (readCookies(req, settings.refreshName).length > 0) {
    return (
      'There is a refresh cookie, but only middleware and the refresh route can renew the access ' +
      'cookie. If you use verifyRequest, have the client call the refresh route first.'
    );
  }
  const cause =
    blameDomain(settings, req) ?? blameSameSite(settings, req) ?? guessCause(settings, req);
  return `There is no ${settings.refreshName} cookie. ${cause}`;
}

/**
 * Whether another app's cookie could cause this refusal. An ended login is among the signs, since
 * an app with the same key and another store gives that refusal. The pattern matches `detail` texts
 * in ../logins.
 */
function mayBeForeign({ code, detail, failures }: JwtError): boolean {
  return (
    code === 'token_malformed' ||
    KEY_CODES.includes(code) ||
    failures.some(({ claim }) => ['iss', 'aud', 'sid'].includes(claim)) ||
    /login has ended|login of another app/.test(detail)
  );
}

function blameOtherApp({ accessName }: CookieSettings): string {
  // With only: 'refresh', the advice leaves out `accessName`, which would throw at start-up.
  const options = accessName ? '`accessName` and `refreshName`' : '`refreshName`';
  return (
    'The cookie has a default name, so another app on this host, on any port, may have set it. ' +
    `If so, give each app its own ${options} in \`cookies\`.`
  );
}

/** The refusal of a token, with a better `detail` if the token came from a session cookie. */
export function explainRefusal(
  settings: CookieSettings,
  thrown: unknown,
  token: string,
  req: IncomingMessage,
): unknown {
  if (!isRefusal(thrown, 401)) return thrown;
  const name = namesOf(settings).find((one) => readCookies(req, one).includes(token));
  if (name === undefined) return thrown;
  // An expired token would have been renewed, had the refresh cookie been read.
  const isUnrenewed = thrown.code === 'token_expired' && isJoined(settings, req);
  if (isUnrenewed) return withDetail(thrown, `${thrown.detail} ${JOINED_BY_COMMA}`);
  if (token.includes(',')) return withDetail(thrown, JOINED_BY_COMMA);
  const isDefaultName = /^(__Host-|__Secure-)?(access|refresh)_token$/.test(name);
  if (!isDefaultName || !mayBeForeign(thrown)) return thrown;
  return withDetail(thrown, `${thrown.detail} ${blameOtherApp(settings)}`);
}
