import { types } from 'node:util';
import { ConfigError } from './errors';
import { adviceFor } from './option-advice';
import { quote } from './text';
import { isList, isObject, isText, toList, typeName } from './values';
import { warn } from './warnings';

/** Throws a `ConfigError` unless the value suits the option. */
export type Check = (value: unknown, name: string) => void;

/** One check for each option, so the compiler keeps the list of names whole. */
export type OptionChecks<Options> = Record<keyof Options, Check>;

/** For these, `undefined` is an unset variable, and must not switch a check off. */
const NEVER_UNDEFINED = ['issuer', 'audience', 'subject'];

const limitChecks = new WeakSet<Check>();

/** Marks an option that `undefined` switches off. Releases have tolerated that, so it is a warning. */
export function warningIfUnset(check: Check): Check {
  const marked: Check = (value, name) => check(value, name);
  limitChecks.add(marked);
  return marked;
}

function warnOfUnset(name: string): void {
  warn(
    'option_unset',
    `\`${name}\` is undefined, which switches its check off. If it comes from an environment ` +
      'variable, set that. To go without, leave the option out.',
  );
}

export function checkOptions(
  owner: string,
  options: unknown,
  checks: Record<string, Check>,
  required: readonly string[] = [],
): void {
  refuseUncalled(owner, options);
  if (!isObject(options)) {
    throw new ConfigError(`${owner} takes an object of options, but got ${typeName(options)}.`);
  }
  refuseHidden(owner, options, Object.keys(checks));
  for (const name in options) {
    const check = Object.hasOwn(checks, name) ? checks[name] : undefined;
    if (!check) {
      const advice = adviceFor(name, Object.keys(checks));
      throw new ConfigError(`${owner} has no option ${quote(name)}. ${advice}`);
    }
    if (options[name] !== undefined || NEVER_UNDEFINED.includes(name)) check(options[name], name);
    else if (limitChecks.has(check)) warnOfUnset(name);
  }
  const missing = required.find((name) => options[name] === undefined);
  if (missing) throw new ConfigError(`${owner} needs the option \`${missing}\`.`);
}

/** A copy of the options would lose these, and with them a check that the app asked for. */
function refuseHidden(owner: string, options: object, known: readonly string[]): void {
  const visible = Object.keys(options);
  const hidden = known.find((name) => name in options && !visible.includes(name));
  if (hidden === undefined) return;
  throw new ConfigError(
    `${owner} takes a plain object, but \`${hidden}\` is inherited or not enumerable. ` +
      `Write { ${hidden}: ... }.`,
  );
}

/** A factory that was mounted without being called gets a request as its first argument. */
export function refuseUncalled(factory: string, argument: unknown): void {
  if (isObject(argument) && 'headers' in argument && 'httpVersion' in argument) {
    throw new ConfigError(`${factory} was mounted without being called. Write ${factory}(...).`);
  }
}

export function expecting(expected: string, test: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (!test(value)) {
      throw new ConfigError(`\`${name}\` must be ${expected}, but is ${typeName(value)}.`);
    }
  };
}

/** As `expecting`, but shows a number that is out of range. Never for what may be a secret. */
export function expectingNumber(expected: string, test: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (typeof value === 'number' && !test(value)) {
      throw new ConfigError(`\`${name}\` must be ${expected}, but is ${value}.`);
    }
    expecting(expected, test)(value, name);
  };
}

export function oneOf(...allowed: readonly (string | boolean)[]): Check {
  const names = allowed.map((value) => (typeof value === 'string' ? `'${value}'` : String(value)));
  return (value, name) => {
    if (!allowed.includes(value as string)) {
      throw new ConfigError(`\`${name}\` must be one of ${names.join(', ')}.`);
    }
  };
}

export function isFunction(value: unknown): value is (...parameters: never[]) => unknown {
  return typeof value === 'function';
}

export function isTextList(value: unknown): value is readonly string[] {
  // Spreading turns the holes of a sparse list into undefined, which `every` would skip.
  return isList(value) && [...value].every(isText);
}

export function isCount(value: unknown): boolean {
  return Number.isSafeInteger(value) && (value as number) > 0;
}

export const flag: Check = expecting('true or false', (value) => typeof value === 'boolean');
export const text: Check = expecting('a non-empty string', isText);
export const textList: Check = expecting('a list of non-empty strings', isTextList);
export const callback: Check = expecting('a function', isFunction);

/** For `issuer`, `audience` and `subject`. */
export const expectedValues: Check = (value, name) => {
  if (value === false || isText(value) || (isTextList(value) && value.length > 0)) return;
  const hint = toList(value).some(types.isRegExp)
    ? ' To verify by a RegExp, use `verifyClaims`.'
    : '';
  throw new ConfigError(
    `\`${name}\` must be a non-empty string or a list of them, but is ${typeName(value)}. ` +
      `If it comes from an environment variable, set that. To go without, write ${name}: false.${hint}`,
  );
};

/** For an option whose reader throws errors of its own. */
export const checkedWhenRead: Check = () => undefined;
