import { LRUCache } from 'lru-cache';
import { sharedValue } from '../base/copies';
import { andThen, attempt, type MaybePromise } from '../base/maybe-async';
import { IS_WORKERD } from '../keys/runtime';
import { isAlive, isLoginId, type Acting, type Login } from './record';

const MAX_CACHED_LOGINS = 10_000;

/** What a guard needs to know of a login. */
export type LoginState = Omit<
  Login,
  'claims' | 'acting' | 'details' | 'keyProof' | 'lastApp' | 'secretHash' | 'salt'
> & { acting?: Acting | undefined };

/** Finds a login. `version` is one that the login is known to have reached. */
export type FindLogin = (id: unknown, version?: number) => MaybePromise<LoginState | undefined>;

/**
 * Counts the writes of the whole process, since one `createSessions` may end a login that another
 * has cached. Several owners share each counter, which keeps the memory fixed and at worst costs a
 * read.
 */
const writeCounts = sharedValue('writeCounts', new Uint32Array(2 ** 16));

/** A login's id begins with its owner, so both lead to the same counter. */
function counterOf(ownerOrId: string): number {
  let index = 0;
  for (let place = 0; place < 4; place++) index = index * 61 + ownerOrId.charCodeAt(place);
  return index % writeCounts.length;
}

export function noteWrite(owner: string): void {
  (writeCounts[counterOf(owner)] as number)++;
}

interface Entry {
  /**
   * `askedAt` and `writeCount` are taken before the read, so that a slow result is not trusted for
   * longer, or after a write.
   */
  askedAt: number;
  writeCount: number | undefined;
  /** Set once the store has said that the login is alive. */
  login?: LoginState;
  reading?: MaybePromise<LoginState | undefined>;
}

function toState(login: LoginState): LoginState {
  const { id, subject, issuer, audiences, counter, replaced, tokenVersion } = login;
  const acting = login.acting && { subject: login.acting.subject, endsAt: login.acting.endsAt };
  const { authTime, createdAt, refreshedAt, expiresAt } = login;
  const times = { authTime, createdAt, refreshedAt, expiresAt };
  return { id, subject, issuer, audiences, counter, replaced, tokenVersion, acting, ...times };
}

/**
 * Remembers for `trustMs` that a login is alive. An ended login and a failure are never remembered.
 */
export function cacheLogins(find: FindLogin, trustMs: number, clock: () => number): FindLogin {
  const entries = new LRUCache<string, Entry>({ max: MAX_CACHED_LOGINS });

  function read(id: string, entry: Entry): MaybePromise<LoginState | undefined> {
    entries.set(id, entry);
    const forget = (): void => {
      if (entries.peek(id) === entry) entries.delete(id);
    };
    return attempt(
      () => find(id),
      (login) => {
        if (login) return (entry.login = toState(login));
        forget();
        return undefined;
      },
      (thrown) => {
        forget();
        throw thrown;
      },
    );
  }

  function lookUp(id: string, known: Entry | undefined): MaybePromise<LoginState | undefined> {
    const [now, writeCount] = [clock(), writeCounts[counterOf(id)]];
    if (known && known.writeCount === writeCount) {
      const isFresh = now >= known.askedAt && now - known.askedAt < trustMs;
      // On workerd, one request cannot wait for the read of another, which may hang up.
      if (isFresh && !known.login && !IS_WORKERD) return known.reading;
      if (isFresh && known.login && isAlive(known.login, now)) return known.login;
    }
    const entry: Entry = { askedAt: now, writeCount };
    return (entry.reading = read(id, entry));
  }

  return (id, version = 0) => {
    if (!isLoginId(id)) return undefined;
    // A token that is ahead of the cache shows that another process has changed the login.
    return andThen(lookUp(id, entries.get(id)), (login) =>
      login && (login.tokenVersion ?? 0) < version ? lookUp(id, undefined) : login,
    );
  };
}
