import { performance } from 'node:perf_hooks';
import { andThen, attempt, type MaybePromise } from '../base/maybe-async';
import { dataBefore, getMerging, type LoginRecord, type SessionStore } from '../stores/store';
import type { Named } from './events';
import { noteWrite } from './login-cache';
import { announceChange, announceEndOfAll, listenForChanges } from './login-changes';
import { endOf, formatOf, isAlive, isLoginId, isSameState } from './record';
import { ownerOfLogin, ownerOfSubject, type Login } from './record';
import { parseData, toStoreTime, type StoreAccess } from './store-access';

const MAX_LOGINS_PER_SUBJECT = 100;

/**
 * The most tries of one update. A try fails only if another write won, so a working store needs
 * fewer.
 */
const MAX_LOST_WRITES = 100;

/**
 * How long a write may build on a record without reading it again. The app's own store compares only
 * the revision, which another write can take after a failover has lost ours.
 */
const RECORD_TRUSTED_MS = 1000;

type Version = Pick<LoginRecord, 'revision' | 'data'>;

/** A login as the store had it. */
interface Stored extends Version {
  login: Login;
}

function actingIn(data: string): Login['acting'] {
  try {
    return (parseData(data) as Login).acting;
  } catch {
    return undefined;
  }
}

/** Reads and writes the logins in a store. */
export class LoginRepository {
  /** The logins that `findToUpdate` and `update` have given, with the time at which they asked. */
  readonly #given = new WeakMap<Login, Version & { askedAt: number }>();

  constructor(
    private readonly store: StoreAccess,
    private readonly clock: () => number,
  ) {}

  add(login: Login): MaybePromise<void> {
    const record = this.#toRecord(login, 0);
    return this.#write(record.owner, (store) => store.add(record, MAX_LOGINS_PER_SUBJECT));
  }

  find(id: unknown): MaybePromise<Login | undefined> {
    return isLoginId(id) ? andThen(this.#read(id), (found) => found?.login) : undefined;
  }

  /** Like `find`, for a login that is then given to `update` as `known`. */
  async findToUpdate(id: unknown): Promise<Login | undefined> {
    const askedAt = performance.now();
    const found = isLoginId(id) ? await this.#read(id) : undefined;
    return found && this.#give(found, askedAt);
  }

  /**
   * Applies `change` atomically, by calling it again if another write came between. A login that
   * has ended stays ended, and gives `undefined`. With `known`, the first try saves its read: a
   * write that succeeds shows that the store still had that state.
   */
  async update(
    id: string,
    change: (login: Login) => MaybePromise<Login>,
    known?: Login,
  ): Promise<Login | undefined> {
    let assumed = known && this.#ifRecent(known);
    for (let lost = 0; lost < MAX_LOST_WRITES; lost++, assumed = undefined) {
      const askedAt = performance.now();
      const found = assumed ?? (await this.#read(id));
      if (!found) return undefined;
      const login = await change(found.login);
      if (login === found.login) {
        // With nothing to write, only a read can show that the login is still as assumed.
        if (assumed) continue;
        return this.#give(found, askedAt);
      }
      const record = this.#toRecord(login, found.revision + 1);
      if (assumed) dataBefore.set(record, found.data);
      if (!(await this.#write(record.owner, (store) => store.replace(record)))) continue;
      if (!isSameState(login, found.login)) announceChange(id, false);
      return this.#give({ ...record, login }, askedAt);
    }
    throw this.store.failed(`The store refused ${MAX_LOST_WRITES} writes to one login.`);
  }

  list(subject: string): MaybePromise<Login[]> {
    return this.store.ask(async (store) => {
      const records = await store.list(ownerOfSubject(subject));
      const logins = records.map(({ data }) => parseData(data) as Login);
      return logins.filter((login) => isAlive(login, this.clock()));
    });
  }

  /**
   * Lists a subject's logins, even those whose record is unreadable, so that such a record cannot
   * stop the change of the others. It is noted as a write to clear this process's caches, which may still hold
   * a login that another process has ended.
   */
  listToChange(subject: string): MaybePromise<Named[]> {
    const owner = ownerOfSubject(subject);
    return this.#write(owner, async (store) =>
      (await store.list(owner)).map(({ id, data }) => ({ id, subject, acting: actingIn(data) })),
    );
  }

  /** Removes a login, and says whether it was this call that removed it. */
  async remove(id: string): Promise<boolean> {
    const owner = ownerOfLogin(id);
    const isRemoved = await this.#write(owner, (store) => store.remove(owner, id));
    announceChange(id, isRemoved);
    return isRemoved;
  }

  async removeAll(subject: string): Promise<void> {
    const owner = ownerOfSubject(subject);
    await this.#write(owner, (store) => store.removeAll(owner));
    announceEndOfAll(owner, this.store.store);
  }

  /** Calls `onChange` when this process ends or changes a login, until the result is called. */
  listen(id: string, onChange: (hasEnded: boolean) => void): () => void {
    return listenForChanges({ id, store: this.store.store, onChange });
  }

  paced<T>(key: string, work: () => Promise<T>): Promise<T> {
    return this.store.paced(key, work);
  }

  #give({ login, revision, data }: Stored, askedAt: number): Login {
    this.#given.set(login, { revision, data, askedAt });
    return login;
  }

  #ifRecent(login: Login): Stored | undefined {
    const given = this.#given.get(login);
    const isRecent = given && performance.now() - given.askedAt < RECORD_TRUSTED_MS;
    return isRecent && isAlive(login, this.clock()) ? { ...given, login } : undefined;
  }

  #read(id: string): MaybePromise<Stored | undefined> {
    return this.store.ask((store) =>
      andThen(getMerging(store, ownerOfLogin(id), id), (record) => {
        if (!record) {
          // Clears this process's caches: another process may have ended the login, and a logout
          // here would then write nothing.
          noteWrite(ownerOfLogin(id));
          return undefined;
        }
        const login = parseData(record.data) as Login;
        // Checks that the record is a login: the holder of a one-time token knows the id of its
        // record.
        return login.id === id && isAlive(login, this.clock())
          ? { login, revision: record.revision, data: record.data }
          : undefined;
      }),
    );
  }

  /**
   * Runs a write, and clears the owner's cached logins. It clears them after a failure too, since
   * the write may have reached the store.
   */
  #write<T>(owner: string, operation: (store: SessionStore) => MaybePromise<T>): MaybePromise<T> {
    return attempt(
      () => this.store.ask(operation),
      (result) => {
        noteWrite(owner);
        return result;
      },
      (thrown) => {
        noteWrite(owner);
        throw thrown;
      },
    );
  }

  #toRecord(login: Login, revision: number): LoginRecord {
    const [{ id }, end, version] = [login, endOf(login), { version: formatOf(login) }];
    const expiresAt = end && toStoreTime(end, this.clock);
    // `version` is spread twice: it comes first, and replaces the version that was read.
    const data = JSON.stringify({ ...version, ...login, ...version });
    return { owner: ownerOfLogin(id), id, revision, expiresAt, data };
  }
}
