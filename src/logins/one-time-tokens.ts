import { createClock } from '../base/clock';
import { lifetime, toMilliseconds, type Duration } from '../base/duration';
import { ConfigError, JwtError } from '../base/errors';
import { callback, checkOptions, expectingNumber, text } from '../base/option-checks';
import type { OptionChecks } from '../base/option-checks';
import { isText, typeName } from '../base/values';
import { memoryStore } from '../stores/memory';
import { storeCheck, type SessionStore } from '../stores/store';
import { checkPlainClaims } from '../token/sign/payload';
import { FORMAT_VERSION, toJsonText } from './record';
import { hashSecret, randomSecret } from './refresh-token';
import { ownerFor, parseData, StoreAccess, toStoreTime } from './store-access';

/** Options of {@link createOneTimeTokens}. */
export interface OneTimeTokenOptions {
  /**
   * What the tokens are for, such as `'password-reset'`. A token that was issued for one purpose is
   * refused for every other purpose, even in the same store.
   */
  purpose: string;
  /**
   * How long a one-time token works after it was issued.
   * @defaultValue `'15m'`
   */
  expiresIn?: Duration | undefined;
  /**
   * How many one-time tokens one subject may have for this purpose, from 1 to 1000. When the
   * subject gets one more, the oldest token stops working. With `1`, only the newest link works.
   * @defaultValue `10`
   */
  limit?: number | undefined;
  /**
   * Where the one-time tokens are kept, which can be the store that you give to `createSessions`.
   * The memory store serves only one process, and loses its tokens at a restart.
   * @defaultValue `memoryStore()`
   * @see docs/reference/stores.md#choosing-a-store
   */
  store?: SessionStore | undefined;
  /**
   * Returns the current time in milliseconds. Set `now` in tests to make tokens expire without
   * waiting.
   * @defaultValue `Date.now`
   */
  now?: (() => number) | undefined;
}

/**
 * The object that `createOneTimeTokens` returns. `T` is the type of the claims that are stored with
 * each token.
 */
export interface OneTimeTokens<T = { sub: string; [claim: string]: unknown }> {
  /**
   * Stores the claims, and resolves to a new one-time token for them. Rejects with a `ConfigError`
   * unless the claims can be written as JSON and include `sub`, the user's id as a string. If the
   * user already has `limit` tokens for this purpose, the oldest token stops working.
   * @see docs/reference/limits.md#one-time-tokens
   */
  issue(claims: T): Promise<string>;
  /**
   * Resolves to a token's claims without using the token up, or rejects with 401
   * `one_time_token_invalid`. Use `peek` in the GET route of an e-mailed link: with `redeem`, a
   * mail scanner that opens the link would use the token up.
   */
  peek(token: unknown): Promise<T>;
  /**
   * Uses a token up and resolves to its claims, or rejects with 401 `one_time_token_invalid`. If
   * several calls redeem one token at the same time, exactly one call succeeds, even across
   * processes that share the store.
   */
  redeem(token: unknown): Promise<T>;
  /**
   * Ends all of a user's one-time tokens for this purpose. The user's logins, and tokens for other
   * purposes, keep working. `sessions.revokeAll` ends no one-time tokens.
   */
  revokeAll(subject: string): Promise<void>;
}

const DEFAULT_LIMIT = 10;
const MAX_LIMIT = 1000;
const MAX_CLAIMS_BYTES = 4096;

const CHECKS: OptionChecks<OneTimeTokenOptions> = {
  purpose: text,
  expiresIn: lifetime,
  limit: expectingNumber(
    `a whole number from 1 to ${MAX_LIMIT}`,
    (value) => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= MAX_LIMIT,
  ),
  store: storeCheck,
  now: callback,
};

/** "o1_", the owner of the record, and a secret. */
const FORMAT = /^o1_([\w-]{16})[\w-]{43}$/;

export function isOneTimeToken(text: string): boolean {
  return FORMAT.test(text);
}

/** The stored format. */
interface Stored {
  version: typeof FORMAT_VERSION;
  hash: string;
  claims: string;
  expiresAt: number;
}

function idOf(owner: string, hash: string): string {
  return owner + hash.slice(0, 16);
}

function invalid(detail: string): JwtError {
  return new JwtError('one_time_token_invalid', { detail });
}

/**
 * Makes tokens that each work once, for password reset links, e-mail verification, or proof of a
 * correct password while you wait for a second factor. A one-time token is random, URL-safe text,
 * and its claims stay in the store. A one-time token is not a JWT, so no guard accepts it.
 * @example
 * ```ts
 * import { createOneTimeTokens } from 'jwtgate';
 *
 * const resets = createOneTimeTokens({ purpose: 'password-reset', store });
 *
 * const token = await resets.issue({ sub: '42' }); // Put the token in a link.
 * const { sub } = await resets.redeem(token); // A second call would reject.
 * ```
 */
export function createOneTimeTokens<
  T extends { sub: string } = { sub: string; [claim: string]: unknown },
>(options: OneTimeTokenOptions): OneTimeTokens<T> {
  checkOptions('createOneTimeTokens', options, CHECKS, ['purpose']);
  const kind = `one-time token for ${options.purpose}`;
  const lifeMs = toMilliseconds(options.expiresIn ?? '15m');
  const { limit = DEFAULT_LIMIT } = options;
  const access = new StoreAccess(options.store ?? memoryStore());
  const clock = createClock(options.now);

  // Under another purpose the same token has another hash, and so finds nothing.
  const hashOf = (token: string): string => hashSecret(JSON.stringify([kind, token]));

  async function find(token: unknown): Promise<{ owner: string; id: string; claims: T }> {
    if (!isText(token)) throw invalid(`The token is ${typeName(token)}.`);
    const [, owner] = FORMAT.exec(token) ?? [];
    if (!owner) throw invalid('This is not a one-time token, or it was cut off or altered.');
    const hash = hashOf(token);
    const id = idOf(owner, hash);
    const stored = await access.ask(async (store) => {
      const record = await store.get(owner, id);
      return record && (parseData(record.data) as Stored);
    });
    if (stored?.hash === hash && clock() < stored.expiresAt)
      return { owner, id, claims: JSON.parse(stored.claims) as T };
    throw invalid(
      'The token is used, expired, revoked, pushed out by newer ones, or for another purpose.',
    );
  }

  return {
    async issue(given) {
      const { sub } = checkPlainClaims(given, 'The claims');
      if (!isText(sub)) {
        throw new ConfigError(
          `The claims need "sub", the user's id as a string, but it is ${typeName(sub)}.`,
        );
      }
      const claims = toJsonText(given, 'The claims of a one-time token', MAX_CLAIMS_BYTES);
      const owner = ownerFor(kind, sub);
      const token = `o1_${owner}${randomSecret()}`;
      const hash = hashOf(token);
      const stored: Stored = { version: FORMAT_VERSION, hash, claims, expiresAt: clock() + lifeMs };
      const expiresAt = toStoreTime(stored.expiresAt, clock);
      const record = {
        owner,
        id: idOf(owner, hash),
        revision: 0,
        expiresAt,
        data: JSON.stringify(stored),
      };
      await access.paced(record.owner, async () => access.ask((store) => store.add(record, limit)));
      return token;
    },
    peek: async (token) => (await find(token)).claims,
    async redeem(token) {
      const { owner, id, claims } = await find(token);
      if (await access.ask((store) => store.remove(owner, id))) return claims;
      throw invalid('Another request has just used the token.');
    },
    async revokeAll(subject) {
      text(subject, 'subject');
      const owner = ownerFor(kind, subject);
      await access.paced(owner, async () => access.ask((store) => store.removeAll(owner)));
    },
  };
}
