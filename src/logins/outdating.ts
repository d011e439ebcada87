import { noteWrite } from './login-cache';
import { FORMAT_VERSION, needsRefresh, newIdFor, nextVersion, ownerOfLogin } from './record';
import type { Acting } from './record';
import type { LoginRepository } from './repository';
import type { Revocations } from './revocations';
import { ownerFor, parseData, toStoreTime, type StoreAccess } from './store-access';

/** How many impersonations of one person are remembered, counting those that were stopped. */
const MAX_IMPERSONATIONS = 1000;

/** The stored format of a note that a login acts as the note's subject. */
interface Note {
  version: typeof FORMAT_VERSION;
  login: string;
}

function ownerOfNotes(subject: string): string {
  return ownerFor('impersonation', subject);
}

/** Carries out `refreshAll`: outdates every access token that has a person's claims. */
export class Outdating {
  constructor(
    private readonly store: StoreAccess,
    private readonly parts: {
      logins: LoginRepository;
      revocations: Revocations;
      clock: () => number;
    },
  ) {}

  /** Lets `outdateAll` find an impersonation, whose login is filed under the real user. */
  async noteImpersonation(login: string, { subject, endsAt }: Acting): Promise<void> {
    const owner = ownerOfNotes(subject);
    const data = JSON.stringify({ version: FORMAT_VERSION, login } satisfies Note);
    const expiresAt = toStoreTime(endsAt, this.parts.clock);
    const record = { owner, id: newIdFor(owner), revision: 0, expiresAt, data };
    await this.store.ask((store) => store.add(record, MAX_IMPERSONATIONS));
  }

  outdateAll(subject: string): Promise<void> {
    return this.parts.revocations.outdate(subject, async () => {
      const own = await this.parts.logins.listToChange(subject);
      const ids = new Set([...own.map(({ id }) => id), ...(await this.#actingAs(subject))]);
      // One login that cannot be written must not leave the old role to the others.
      const failures: unknown[] = [];
      for (const id of ids) {
        await this.#outdate(id, subject).catch((thrown: unknown) => failures.push(thrown));
      }
      if (failures.length > 0) throw failures[0];
    });
  }

  async #actingAs(subject: string): Promise<string[]> {
    return this.store.ask(async (store) => {
      const notes = await store.list(ownerOfNotes(subject));
      return notes.map(({ data }) => (parseData(data) as Note).login);
    });
  }

  async #outdate(id: string, subject: string): Promise<void> {
    let wanted: number | undefined;
    await this.parts.logins.update(id, (login) => {
      if (login.subject !== subject && login.acting?.subject !== subject) return login;
      const tokenVersion = nextVersion(login);
      wanted ??= tokenVersion;
      // Racing calls share a write: another call has outdated the login since this one first read it.
      return tokenVersion > wanted && needsRefresh(login) ? login : { ...login, tokenVersion };
    });
    // Even with nothing to write, a cache here may still hold an impersonation that was stopped elsewhere.
    noteWrite(ownerOfLogin(id));
  }
}
