import { isLive, type LoginRecord, type SessionStore } from './store';

const SWEEP_INTERVAL_MS = 60_000;

/** Keeps logins in this process. A restart logs everyone out. */
export function memoryStore(): SessionStore {
  const owners = new Map<string, Map<string, LoginRecord>>();
  let sweeper: NodeJS.Timeout | undefined;

  function liveRecords(owner: string): Map<string, LoginRecord> {
    const records = owners.get(owner) ?? new Map<string, LoginRecord>();
    for (const record of records.values()) if (!isLive(record)) records.delete(record.id);
    if (records.size === 0) owners.delete(owner);
    return records;
  }

  // The timer ends with the last record, so that an unused store can itself be freed.
  function keepSweeping(): void {
    sweeper ??= setTimeout(() => {
      sweeper = undefined;
      for (const owner of owners.keys()) liveRecords(owner);
      if (owners.size > 0) keepSweeping();
    }, SWEEP_INTERVAL_MS).unref();
  }

  function get(owner: string, id: string): LoginRecord | undefined {
    const record = owners.get(owner)?.get(id);
    return record && isLive(record) ? { ...record } : undefined;
  }

  return {
    get,
    add(record, limit) {
      const records = liveRecords(record.owner).set(record.id, { ...record });
      for (const oldest of records.keys()) if (records.size > limit) records.delete(oldest);
      owners.set(record.owner, records);
      keepSweeping();
    },
    replace(record) {
      const isNext = get(record.owner, record.id)?.revision === record.revision - 1;
      if (isNext) owners.get(record.owner)?.set(record.id, { ...record });
      return isNext;
    },
    list: (owner) => [...liveRecords(owner).values()].map((record) => ({ ...record })),
    remove: (owner, id) => liveRecords(owner).delete(id),
    removeAll(owner) {
      owners.delete(owner);
    },
  };
}
