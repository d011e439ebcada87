import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { sharedValue } from '../base/copies';
import type { Claims } from '../token/types';

// Recognises a call of `revokeAll` that `auth` makes itself, to log out the user's other devices.
// Such a call must not refuse the new login. The async context alone is not proof: a pool runs one
// request's callback in the context of another. The async stack alone is not proof either: `auth`
// may wait in a queue behind another request's call.

/** A call of `revokeAll` in the async context of a check of credentials. */
export interface RevokeCall {
  subject: string;
  markerId: string;
  stored: Promise<void>;
  /** Whether the check was also seen to await it, which makes it the check's own. */
  isAwaited: boolean;
}

interface Check {
  name: string;
  calls: RevokeCall[];
}

const checks = sharedValue('credentialChecks', {
  current: new AsyncLocalStorage<Check>(),
  underWay: new Set<Check>(),
});

/** Awaits `work` in a function of this name, which `isAwaitedBy` then finds. */
function awaitAs<T>(name: string, work: () => Promise<T>): Promise<T> {
  const named = { [name]: async (): Promise<T> => await work() };
  return (named[name] as () => Promise<T>)();
}

/**
 * Whether an async function of this name is seen to wait for the caller, however indirectly. It reads
 * V8's async stack trace, which follows only native promises.
 */
async function isAwaitedBy(awaiter: string): Promise<boolean> {
  // Yield first, to drop the synchronous callers from the stack: they may not be awaiting this call.
  await Promise.resolve();
  const wanted = {
    stackTraceLimit: Infinity,
    prepareStackTrace: (_: Error, sites: NodeJS.CallSite[]): unknown[] =>
      sites.map((site) => site.getFunctionName()),
  };
  const earlier = Object.keys(wanted).map((name): [string, unknown] => [
    name,
    Reflect.get(Error, name),
  ]);
  // Use Reflect.set, because an assignment would throw where the built-in objects are frozen.
  for (const [name, value] of Object.entries(wanted)) Reflect.set(Error, name, value);
  const names: unknown = new Error().stack;
  for (const [name, value] of earlier) Reflect.set(Error, name, value);
  return Array.isArray(names) && names.includes(awaiter);
}

/** Before Node 24, tracking slows every promise in the process. */
function stopTracking(): void {
  try {
    checks.current.disable();
  } catch {
    // Cloudflare Workers cannot stop it, and do not need to.
  }
}

/**
 * Runs a check of credentials, and gives the calls for its subject that were made in its context.
 */
export async function collectCalls<T extends { claims: Claims }>(
  run: () => Promise<T>,
): Promise<[T, RevokeCall[]]> {
  const check: Check = { name: `login ${randomUUID()}`, calls: [] };
  checks.underWay.add(check);
  try {
    const result = await checks.current.run(check, awaitAs<T>, check.name, run);
    return [result, check.calls.filter(({ subject }) => subject === result.claims.sub)];
  } finally {
    checks.underWay.delete(check);
    if (checks.underWay.size === 0) stopTracking();
  }
}

/** Waits until the revocation is stored, and tells the check in whose context this runs. */
export async function noteCall(
  subject: string,
  markerId: string,
  stored: Promise<void>,
): Promise<void> {
  const check = checks.current.getStore();
  // Ignores a finished check, whose context lives on in any connection that the check opened.
  if (!check || !checks.underWay.has(check)) return stored;
  const call = { subject, markerId, stored, isAwaited: false };
  check.calls.push(call);
  await stored;
  call.isAwaited = await isAwaitedBy(check.name);
}
