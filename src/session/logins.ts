import { andThen, attempt, type MaybePromise } from '../maybe-async';
import { OutageMonitor, reasonOf } from '../outage';
import { isLoginId, ownerOfLogin, ownerOfSubject, parseLogin, type Login } from './login';
import type { LoginRecord, SessionStore } from './store';

const MAX_LOGINS_PER_SUBJECT = 100;

/** A write is lost only to another that succeeded, so a working store never gets this far. */
const MAX_LOST_WRITES = 100;

/** The logins in a store. Whatever goes wrong with the store comes out as `store_unavailable`. */
export class Logins {
  readonly #monitor = new OutageMonitor('store_unavailable');

  constructor(
    private readonly store: SessionStore,
    private readonly clock: () => number,
  ) {}

  add(login: Login): MaybePromise<void> {
    return this.#ask(() => this.store.add(this.#toRecord(login, 0), MAX_LOGINS_PER_SUBJECT));
  }

  find(id: unknown): MaybePromise<Login | undefined> {
    return isLoginId(id) ? andThen(this.#read(id), (found) => found?.login) : undefined;
  }

  /** Applies `change` atomically. A login that has ended stays ended, and gives `undefined`. */
  async update(id: string, change: (login: Login) => Login): Promise<Login | undefined> {
    for (let lost = 0; lost < MAX_LOST_WRITES; lost++) {
      const found = await this.#read(id);
      if (!found) return undefined;
      const changed = change(found.login);
      if (changed === found.login) return changed;
      const record = this.#toRecord(changed, found.revision + 1);
      if (await this.#ask(() => this.store.replace(record))) return changed;
    }
    throw this.#monitor.failed(`The store refused ${MAX_LOST_WRITES} writes to one login.`);
  }

  list(subject: string): MaybePromise<Login[]> {
    return this.#ask(async () => {
      const records = await this.store.list(ownerOfSubject(subject));
      return records.map(({ data }) => parseLogin(data)).filter((login) => this.#isAlive(login));
    });
  }

  /** Says whether it was this call that ended the login. */
  end(id: unknown): MaybePromise<boolean> {
    return isLoginId(id) && this.#ask(() => this.store.remove(ownerOfLogin(id), id));
  }

  endAll(subject: string): MaybePromise<void> {
    return this.#ask(() => this.store.removeAll(ownerOfSubject(subject)));
  }

  #isAlive({ expiresAt }: Login): boolean {
    return expiresAt === null || this.clock() < expiresAt;
  }

  #read(id: string): MaybePromise<{ login: Login; revision: number } | undefined> {
    return this.#ask(() =>
      andThen(this.store.get(ownerOfLogin(id), id), (record) => {
        if (!record) return undefined;
        const login = parseLogin(record.data);
        return this.#isAlive(login) ? { login, revision: record.revision } : undefined;
      }),
    );
  }

  #toRecord(login: Login, revision: number): LoginRecord {
    const { id } = login;
    // The store goes by the real clock, and the login by the `now` option.
    const expiresAt = login.expiresAt && Math.ceil(login.expiresAt - this.clock() + Date.now());
    return { owner: ownerOfLogin(id), id, revision, expiresAt, data: JSON.stringify(login) };
  }

  #ask<T>(operation: () => MaybePromise<T>): MaybePromise<T> {
    return attempt(
      operation,
      (result) => {
        this.#monitor.succeeded();
        return result;
      },
      (thrown) => {
        throw this.#monitor.failed(`The session store failed: ${reasonOf(thrown)}`, thrown);
      },
    );
  }
}
