import { setImmediate } from 'node:timers';

/** Saved at load, since an app's tests may fake the timers later, and nothing may hang on them. */
const savedSetImmediate = setImmediate;
let isReal: boolean | undefined;

/** Runs `work` after this turn's input. If the timers were fake at load, it waits for less. */
export function atEndOfTurn(work: () => void): void {
  isReal ??=
    (Object(savedSetImmediate(() => undefined)) as object).constructor.name === 'Immediate';
  if (isReal) savedSetImmediate(work);
  else void Promise.resolve().then(work);
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => atEndOfTurn(resolve));
}
