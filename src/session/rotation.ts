import type { Login, Replaced } from './login';

/** How many replaced tokens can be within their grace at once. */
const MAX_REPLACED = 256;

/** A counter ahead of ours is genuine too: the store has lost its last write in a failover. */
export function isCurrent(login: Login, counter: number): boolean {
  return counter >= login.counter;
}

function isInGrace([, graceFrom]: Replaced, now: number, graceMs: number): boolean {
  return graceMs > 0 && now - (graceFrom ?? now) < graceMs;
}

/** A replaced token that comes back after its grace has two holders, and one is a thief. */
export function isReused(login: Login, counter: number, now: number, graceMs: number): boolean {
  return (
    !isCurrent(login, counter) &&
    !login.replaced.some((entry) => entry[0] === counter && isInGrace(entry, now, graceMs))
  );
}

function startGraceBefore(login: Login, counter: number, now: number): Replaced[] {
  return login.replaced.map(([older, from]) => [older, older < counter ? (from ?? now) : from]);
}

/** Replaces a token. Its grace does not start yet: the client may never get the new one. */
export function rotate(login: Login, counter: number, now: number, graceMs: number): Login {
  const inGrace = startGraceBefore(login, counter, now).filter((entry) =>
    isInGrace(entry, now, graceMs),
  );
  const replaced: Replaced[] = [...inGrace, [counter, null]];
  return { ...login, counter: counter + 1, replaced: replaced.slice(-MAX_REPLACED) };
}

/**
 * Notes that an answer with this token is leaving, which starts the grace of the older ones.
 * If it is itself replaced by now, the client may keep it all the same, so its grace waits again.
 */
export function markSent(login: Login, counter: number, now: number): Login {
  const isOvertaken = !isCurrent(login, counter);
  const startsGrace = login.replaced.some(([older, from]) => older < counter && from === null);
  if (!isOvertaken && !startsGrace) return login;
  const replaced = startGraceBefore(login, counter, now).filter(([other]) => other !== counter);
  if (isOvertaken) replaced.push([counter, null]);
  return { ...login, replaced: replaced.slice(-MAX_REPLACED) };
}
