import { formatTime } from '../base/clock';
import { JwtError } from '../base/errors';
import { andThen, type MaybePromise } from '../base/maybe-async';
import { toList } from '../base/values';
import { claimError, invalid } from '../token/claim-failure';
import type { Claims } from '../token/types';
import { VERSION_CLAIM, versionOf } from './access-tokens';
import type { FindLogin, LoginState } from './login-cache';
import { hasSameAudience, type IssuedBy } from './policy';

/** What a guard asks of the login behind a verified token. */
export interface LoginRules {
  app: IssuedBy;
  /** Whether the guard has its own `issuer`, or `audience`, which the verifier has then checked. */
  hasOwnIssuer: boolean;
  hasOwnAudience: boolean;
  checksStore: boolean;
  issuedAfter: Date | undefined;
}

export function loginEnded(): JwtError {
  const detail =
    "The token's login has ended: by logout, revocation or expiry, or because the store lost it, " +
    'as the memory store does at a restart.';
  return new JwtError('token_revoked', { detail });
}

export function tokenOutdated(): JwtError {
  const detail =
    'The token is outdated: since it was signed, its login was changed by update, refreshAll or an ' +
    'impersonation. A refresh gives a current token.';
  return claimError([{ claim: VERSION_CLAIM, code: 'token_expired', detail }]);
}

export function isOutdatedToken(thrown: unknown): boolean {
  return thrown instanceof JwtError && thrown.failures[0]?.claim === VERSION_CLAIM;
}

/** Throws unless a token with these claims is one that the login gives now. */
export function checkIsCurrent(login: LoginState, claims: Claims): void {
  if (versionOf(claims) !== login.tokenVersion) throw tokenOutdated();
  if (claims.sub !== (login.acting ?? login).subject) throw loginEnded();
}

/** Throws unless the token's login may pass. Gives the login, if it had to be read. */
export function createLoginCheck(
  { app, hasOwnIssuer, hasOwnAudience, checksStore, issuedAfter }: LoginRules,
  findLogin: FindLogin,
): (claims: Claims) => MaybePromise<LoginState | undefined> {
  const earliest = (issuedAfter?.getTime() ?? -Infinity) / 1000;

  function foreignClaimOf(login: IssuedBy): 'iss' | 'aud' | undefined {
    if (!hasOwnIssuer && login.issuer !== app.issuer) return 'iss';
    return hasOwnAudience || hasSameAudience(login, app) ? undefined : 'aud';
  }

  function check(login: LoginState | undefined): LoginState {
    if (!login) throw loginEnded();
    const foreign = foreignClaimOf(login);
    if (foreign) {
      const detail = `The login is another app's: it was made with another "${foreign}".`;
      throw claimError([invalid(foreign, detail)]);
    }
    // Rounds down to seconds like the first token's "iat", so all tokens of a login get the same
    // result.
    const began = Math.floor(login.createdAt / 1000);
    if (began >= earliest) return login;
    const detail = `The login is from ${formatTime(began)}, before issuedAfter, ${formatTime(earliest)}.`;
    throw claimError([invalid('iat', detail)]);
  }

  // An unexpected "iss" or "aud" may be another app's or come from `claims`. Only the record can
  // tell.
  const mayBeForeign = ({ iss, aud }: Claims): boolean =>
    foreignClaimOf({ issuer: iss ?? null, audiences: toList(aud ?? []) }) !== undefined;

  return (claims) =>
    checksStore || issuedAfter || mayBeForeign(claims)
      ? andThen(findLogin(claims.sid, versionOf(claims)), check)
      : undefined;
}
