import { expecting, isFunction, type Check } from '../options';
import { isList, isObject } from '../values';

export const MAX_DEPTH = 32;

export const jsonCodec: Check = expecting(
  'an object with the functions parse and stringify',
  (value) => {
    const { parse, stringify } = Object(value) as Record<string, unknown>;
    return isFunction(parse) && isFunction(stringify);
  },
);

export function isNested(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

export function isTooDeep(value: object, levelsLeft = MAX_DEPTH): boolean {
  if (levelsLeft === 0) return true;
  for (const member of Object.values(value)) {
    if (isNested(member) && isTooDeep(member, levelsLeft - 1)) return true;
  }
  return false;
}

/** A deep copy of parsed JSON, many times faster than `structuredClone` or parsing again. */
export function copyJson<T>(value: T): T {
  if (isList(value)) return value.map(copyJson) as T;
  if (!isObject(value)) return value;
  // Spreading keeps a "__proto__" member as data, and so does assigning to it afterwards.
  const copy: Record<string, unknown> = { ...value };
  for (const name in copy) {
    if (isNested(copy[name]) && Object.hasOwn(copy, name)) copy[name] = copyJson(copy[name]);
  }
  return copy as T;
}
