import type { IncomingMessage } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { toMilliseconds, type Duration } from '../base/duration';
import { ConfigError, JwtError } from '../base/errors';
import { attempt, type MaybePromise } from '../base/maybe-async';
import { omit, pick, withoutUndefined } from '../base/values';
import type { SignedToken } from '../token/sign/signer';
import type { Claims } from '../token/types';
import { COUNTER_CLAIM, counterOf, PER_TOKEN } from './access-tokens';
import { namesOf, type LoginEvent, type Named } from './events';
import { subjectIn, type LoginClaims } from './lifecycle';
import { checkIsCurrent, loginEnded } from './login-check';
import { asActing } from './next-claims';
import type { Outdating } from './outdating';
import { belongsTo, passedLimit } from './policy';
import {
  givesSameTokens,
  nextVersion,
  type Acting,
  type Login,
  type SessionClaims,
} from './record';
import type { RefreshParts } from './refresh';

/** The claims that say when the user authenticated, who may show the token, and who is acting. */
const MARKS = ['auth_time', 'cnf', 'act'];

/** The claims that say whose login it is, since when and until when, and how it is restricted. */
const FIXED_CLAIMS = [...PER_TOKEN, COUNTER_CLAIM, 'sub', 'iss', ...MARKS];

/** Options of `sessions.impersonate`. */
export interface ImpersonateOptions {
  /**
   * How long the impersonation may last. When this time is up, the real user's whole login ends,
   * unless `sessions.stopImpersonating` was called before.
   * @defaultValue `'1h'`
   */
  maxLifetime?: Duration | undefined;
}

/** The request that asks for a change, and the claims of the access token that it has shown. */
export interface Asker {
  req: IncomingMessage;
  shown: SessionClaims;
}

/** A changed login, and its new access token. */
export interface Edited {
  login: Login;
  access: SignedToken;
}

/** What an edit makes of a login. */
interface Edit {
  claims: LoginClaims;
  acting: Acting | undefined;
}

/**
 * Leaves out the fixed claims, and throws if one differs from the token's. A claim that only
 * repeats the token's is no change, so the app may spread the request's claims.
 */
function withoutFixed(call: string, given: Claims, shown: Claims): Claims {
  const isRepeated = (name: string): boolean => isDeepStrictEqual(given[name], shown[name]);
  const changed = FIXED_CLAIMS.find((name) => Object.hasOwn(given, name) && !isRepeated(name));
  if (changed === undefined) return omit(given, [...FIXED_CLAIMS, ...['aud'].filter(isRepeated)]);
  const advice =
    changed === 'exp' ? ' To limit a login or an impersonation, use `maxLifetime`.' : '';
  throw new ConfigError(
    `sessions.${call} cannot set or remove the claim "${changed}". Leave the claim out.${advice}`,
  );
}

/** A refresh may have stored other audiences since the token was signed, and its holder lacks them. */
function keptAudience(changes: Claims, { shown }: Asker): Claims['aud'] {
  return Object.hasOwn(changes, 'aud') ? undefined : shown.aud;
}

function forbidden(message: string): JwtError {
  return new JwtError('forbidden', { message });
}

function impersonationEvent(
  impersonation: LoginEvent['impersonation'],
  login: Named,
  { req }: Asker,
): LoginEvent {
  return { type: 'refresh', impersonation, ...namesOf(login), req };
}

/** Changes the claims of a live login, which outdates its earlier access tokens. */
export class LoginEditor {
  constructor(private readonly parts: RefreshParts & { outdating: Outdating }) {}

  update(given: Claims, asker: Asker): Promise<Edited> {
    const { accessTokens } = this.parts;
    const changes = withoutFixed('update', given, asker.shown);
    const merge = (claims: Claims, login: Login): Promise<Claims> =>
      this.#merge(claims, changes, login, asker);
    return this.#edit(asker, keptAudience(changes, asker), async (login) => {
      const [own, { acting }] = [accessTokens.unpackOwn(login), login];
      if (!acting) return { acting, claims: { own: await merge(own, login) } };
      const merged = await merge(omit(accessTokens.unpack(login), ['act']), login);
      return { acting, claims: { own, acting: asActing(merged, own) } };
    });
  }

  async impersonate(given: Claims, options: ImpersonateOptions, asker: Asker): Promise<Edited> {
    const { accessTokens, outdating, clock } = this.parts;
    const [subject, emit] = [subjectIn(given), this.parts.events.begin()];
    const others = withoutFixed('impersonate', omit(withoutUndefined(given), ['sub']), asker.shown);
    const endsAt = clock() + toMilliseconds(options.maxLifetime ?? '1h');
    const edited = await this.#edit(asker, keptAudience(others, asker), async (login) => {
      if (login.acting) throw forbidden('Stop the impersonation before you begin another.');
      const own = accessTokens.unpackOwn(login);
      const carried = { ...pick(own, ['iss', 'aud']), sub: subject };
      const claims = await this.#merge(carried, others, login, asker);
      const acting = { subject, endsAt };
      await outdating.noteImpersonation(login.id, acting);
      return { acting, claims: { own, acting: asActing(claims, own) } };
    });
    emit?.(impersonationEvent('started', edited.login, asker));
    return edited;
  }

  async stopImpersonating(asker: Asker): Promise<Edited> {
    const { nextClaims, accessTokens } = this.parts;
    const emit = this.parts.events.begin();
    let stopped: Acting | undefined;
    const edited = await this.#edit(asker, undefined, async (login) => {
      stopped = login.acting;
      if (!stopped) throw forbidden('This login is not impersonating anyone.');
      const refreshed = await nextClaims.ofRealUser(login, asker.req);
      const own = { ...omit(refreshed, MARKS), ...pick(accessTokens.unpackOwn(login), MARKS) };
      return { acting: undefined, claims: { own } };
    });
    emit?.(impersonationEvent('stopped', { ...edited.login, acting: stopped }, asker));
    return edited;
  }

  /** Whether an edit's login is alive and has the edit's claims. A store that fails is no evidence. */
  stillHolds({ login }: Edited): MaybePromise<boolean> {
    return attempt(
      () => this.parts.logins.find(login.id),
      (found) => found !== undefined && givesSameTokens(found, login),
      () => true,
    );
  }

  /**
   * Stores an edit, unless the shown token is outdated or becomes so first. The new token has the
   * shown one's age, and expires with it at the latest. Otherwise edit after edit would keep a client
   * logged in with no refresh, and so with no rotation and no `onRefresh`. The record keeps that
   * limit, for a racing refresh that signs the stored claims.
   */
  async #edit(
    { req, shown }: Asker,
    aud: Claims['aud'],
    edit: (login: Login) => Promise<Edit>,
  ): Promise<Edited> {
    const { logins, lifecycle, clock } = this.parts;
    let access: SignedToken | undefined;
    const login = await logins.update(shown.sid, async (read) => {
      this.#checkMayEdit(read, shown);
      const [{ claims, acting }, tokenVersion] = [await edit(read), nextVersion(read)];
      const signable = { ...read, acting, claimsVersion: tokenVersion, counter: counterOf(shown) };
      const exp = Math.min(shown.exp ?? Infinity, read.claimsExp ?? Infinity);
      const inherited = { iat: shown.iat, exp, aud };
      const issued = await lifecycle.issue(claims, signable, clock(), req, inherited);
      access = issued.access;
      return { ...read, ...issued.stored, claimsExp: access.claims.exp, tokenVersion };
    });
    if (!login) throw loginEnded();
    return { login, access: access as SignedToken };
  }

  #checkMayEdit(login: Login, shown: Claims): void {
    const { policy, clock } = this.parts;
    // A guard with its own `issuer` or `audience` lets in the logins of other apps.
    if (!belongsTo(login, policy))
      throw forbidden('Only the app that began a login can change it.');
    if (passedLimit(policy, login, clock())) throw loginEnded();
    checkIsCurrent(login, shown);
  }

  #merge(claims: Claims, changes: Claims, login: Login, { shown }: Asker): Promise<Claims> {
    const { lifecycle, schema } = this.parts;
    if (Object.hasOwn(changes, 'aud')) {
      lifecycle.audiences.checkNarrows(changes.aud, claims.aud, login.audiences);
      lifecycle.audiences.checkNarrows(changes.aud, shown.aud, login.audiences);
    }
    return schema.checkGiven(withoutUndefined({ ...claims, ...changes }));
  }
}
