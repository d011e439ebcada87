import { setImmediate } from 'node:timers';

/** The real `setImmediate`, saved at load. If an app's tests fake the timers, nothing may hang. */
export const atEndOfTurn: (work: () => void) => unknown = setImmediate;

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => atEndOfTurn(resolve));
}
