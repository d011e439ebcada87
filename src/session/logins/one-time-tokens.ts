import { createClock } from '../../base/clock';
import { lifetime, toMilliseconds, type Duration } from '../../base/duration';
import { ConfigError, JwtError } from '../../base/errors';
import { callback, checkOptions, text, type OptionChecks } from '../../base/option-checks';
import { isText, typeName } from '../../base/values';
import { memoryStore } from '../../stores/memory';
import { storeCheck, type SessionStore } from '../../stores/store';
import { checkPlainClaims } from '../../token/sign/payload';
import { FORMAT_VERSION, toJsonText } from './record';
import { hashSecret, randomSecret } from './refresh-token';
import { ownerFor, parseData, StoreAccess, toStoreTime } from './store-access';

/** Options of {@link createOneTimeTokens}. */
export interface OneTimeTokenOptions {
  /** What the tokens are for, such as `'password-reset'`. They are good for nothing else. */
  purpose: string;
  /** Default: 15 minutes. */
  expiresIn?: Duration | undefined;
  /** Default: `memoryStore()`. It may be the store of the logins. */
  store?: SessionStore | undefined;
  /** The clock, in milliseconds. */
  now?: (() => number) | undefined;
}

/** Opaque tokens that each work once. `T` is the type of their claims. */
export interface OneTimeTokens<T = { sub: string; [claim: string]: unknown }> {
  issue(claims: T): Promise<string>;
  /** Gives the claims, and leaves the token good. */
  peek(token: unknown): Promise<T>;
  /** Gives the claims to the first caller only. */
  redeem(token: unknown): Promise<T>;
  revokeAll(subject: string): Promise<void>;
}

const CHECKS: OptionChecks<OneTimeTokenOptions> = {
  purpose: text,
  expiresIn: lifetime,
  store: storeCheck,
  now: callback,
};

const MAX_TOKENS_PER_SUBJECT = 10;
const MAX_CLAIMS_BYTES = 4096;

/** "o1_", the owner of the record, and a secret. */
const FORMAT = /^o1_([\w-]{16})[\w-]{43}$/;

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
 * Makes tokens for reset links, e-mail checks and the step before a second factor.
 * @example const resets = createOneTimeTokens({ purpose: 'password-reset', store });
 */
export function createOneTimeTokens<
  T extends { sub: string } = { sub: string; [claim: string]: unknown },
>(options: OneTimeTokenOptions): OneTimeTokens<T> {
  checkOptions('createOneTimeTokens', options, CHECKS, ['purpose']);
  const kind = `one-time token for ${options.purpose}`;
  const lifeMs = toMilliseconds(options.expiresIn ?? '15m');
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
      await access.paced(record.owner, async () =>
        access.ask((store) => store.add(record, MAX_TOKENS_PER_SUBJECT)),
      );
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
