import { types } from 'node:util';

/** The object, or the prototype of it, that has this member. */
function holderOf(object: object | null, name: string): object | null {
  if (object === null || Object.hasOwn(object, name)) return object;
  return holderOf(Object.getPrototypeOf(object) as object | null, name);
}

/**
 * Makes a function that says whether the client's `method` is still the driver's own. It is if a
 * class has it beside one of `landmarks`: members of the driver that no wrapper has a reason to copy.
 */
export function driverCheck(
  client: object,
  method: string,
  landmarks: readonly string[],
): () => boolean {
  const holder = types.isProxy(client) ? null : holderOf(client, method);
  const isClass = holder !== null && holder !== client;
  if (!isClass || !landmarks.some((name) => Object.hasOwn(holder, name))) return () => false;
  return () => holderOf(client, method) === holder;
}

/**
 * Like `driverCheck`, for a driver without classes. A wrapper may have copied all of its members, so
 * the landmark is a piece of the method's own code.
 */
export function driverCodeCheck(client: object, method: string, landmark: RegExp): () => boolean {
  const original: unknown = Object.getOwnPropertyDescriptor(client, method)?.value;
  if (types.isProxy(client) || !landmark.test(String(original))) return () => false;
  return () => Reflect.get(client, method) === original;
}
