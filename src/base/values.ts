/** One value, or a list of them. */
export type OneOrMany<T> = T | readonly T[];

/** `NoInfer`, which TypeScript has only from 5.4. */
export type AsGiven<T> = [T][T extends unknown ? 0 : never];

export function isList(value: unknown): value is readonly unknown[] {
  return Array.isArray(value);
}

export function toList<T>(value: OneOrMany<T>): readonly T[] {
  return isList(value) ? value : [value];
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isText(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}

/** Reads a property without looking at the prototype, where `constructor` always exists. */
export function own(object: unknown, name: string): unknown {
  return isObject(object) && Object.hasOwn(object, name) ? object[name] : undefined;
}

/** A copy without the `undefined` members, which in a spread would overwrite the defaults. */
export function withoutUndefined<T extends object>(object: T): T {
  if (!Object.values(object).includes(undefined)) return { ...object };
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as T;
}

/** A copy with only the named members, including those whose value is `undefined`. */
export function pick(object: object, names: readonly string[]): object {
  return Object.fromEntries(Object.entries(object).filter(([name]) => names.includes(name)));
}

export function omit<T>(object: Record<string, T>, names: readonly string[]): Record<string, T> {
  return Object.fromEntries(Object.entries(object).filter(([name]) => !names.includes(name)));
}

/** Names the type of a value and not its content, which may be secret. */
export function typeName(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  if (value === '') return 'an empty string';
  if (isList(value)) return value.length === 0 ? 'an empty list' : 'a list';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}
