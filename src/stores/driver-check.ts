import { types } from 'node:util';

/** The object, or the prototype of it, that has this member. */
function holderOf(object: object | null, name: string): object | null {
  if (object === null || Object.hasOwn(object, name)) return object;
  return holderOf(Object.getPrototypeOf(object) as object | null, name);
}

/**
 * Makes a function that says whether the client's `method` is still the driver's own. It is if it
 * stands beside one of `landmarks`: members of the driver that no wrapper has a reason to copy.
 */
export function driverCheck(
  client: object,
  method: string,
  landmarks: readonly string[],
): () => boolean {
  const holder = types.isProxy(client) ? null : holderOf(client, method);
  if (!holder || !landmarks.some((name) => Object.hasOwn(holder, name))) return () => false;
  if (holder !== client) return () => holderOf(client, method) === holder;
  // A driver's object has its methods from a class, unless it is a function, as `postgres` makes.
  const original: unknown = Reflect.get(client, method);
  return () => typeof client === 'function' && Reflect.get(client, method) === original;
}
