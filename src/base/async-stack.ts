// V8's async stack trace shows who awaits a function, as far as each link is a native promise.

/** Awaits `work` in a function of this name, which `isAwaitedBy` then finds. */
export function awaitAs<T>(name: string, work: () => Promise<T>): Promise<T> {
  const named = { [name]: async (): Promise<T> => await work() };
  return (named[name] as () => Promise<T>)();
}

/** Whether an async function of this name is seen to wait for the caller, however indirectly. */
export async function isAwaitedBy(awaiter: string): Promise<boolean> {
  // Now the stack has no synchronous caller, who may not be waiting at all.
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
  // Not an assignment, which would throw where the built-in objects are frozen.
  for (const [name, value] of Object.entries(wanted)) Reflect.set(Error, name, value);
  const names: unknown = new Error().stack;
  for (const [name, value] of earlier) Reflect.set(Error, name, value);
  return Array.isArray(names) && names.includes(awaiter);
}
