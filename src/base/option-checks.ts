import { types } from 'node:util';
import { ConfigError } from './errors';
import { quote } from './text';
import { isList, isObject, isText, toList, typeName } from './values';
import { warn } from './warnings';

/** Throws a `ConfigError` unless the value suits the option. */
export type Check = (value: unknown, name: string) => void;

/** One check for each option, so that the compiler reports an option that has no check. */
export type OptionChecks<Options> = Record<keyof Options, Check>;

/** Options that refuse `undefined`, so that an unset variable cannot switch their check off. */
const NEVER_UNDEFINED = ['issuer', 'audience', 'subject'];

const limitChecks = new WeakSet<Check>();

/**
 * Marks an option that `undefined` switches off. That only warns, since earlier releases allowed
 * it.
 */
export function warningIfUnset(check: Check): Check {
  const marked: Check = (value, name) => check(value, name);
  limitChecks.add(marked);
  return marked;
}

function warnOfUnset(name: string): void {
  warn(
    'option_unset',
    `\`${name}\` is undefined, which switches its check off. If it comes from an environment ` +
      'variable, set that variable. If you do not want the check, leave the option out.',
  );
}

/** What other libraries call jwtgate's options. */
const OTHER_NAMES: Record<string, readonly string[]> = {
  key: ['secret', 'secretOrKey', 'secretOrKeyProvider', 'publicKey', 'privateKey', 'jwksUri'],
  algorithm: ['algorithms', 'alg', 'signingMethod', 'tokenSigningAlg'],
  audience: ['aud', 'allowedAud'],
  issuer: ['iss', 'allowedIss', 'issuerBaseURL'],
  subject: ['sub', 'allowedSub'],
  extractor: ['getToken', 'jwtFromRequest', 'extractors'],
  userProperty: ['requestProperty'],
  credentialsOptional: ['credentialsRequired', 'authRequired'],
  except: ['unless'],
  errorHandler: ['onExpired'],
  expiresIn: ['exp', 'ttl'],
  notBefore: ['nbf'],
  keyId: ['kid', 'keyid'],
  type: ['typ'],
  encryption: ['enc'],
  now: ['clockTimestamp'],
  maxAge: ['maxTokenAge', 'cacheMaxAge'],
  clockTolerance: ['leeway', 'clockSkew'],
  allowWeakKey: ['allowInsecureKeySizes'],
  identityField: ['usernameField'],
  verifyField: ['passwordField'],
};

function isWithinEdits(a: string, b: string, edits: number): boolean {
  if (a === '' || b === '') return a.length + b.length <= edits;
  const [restOfA, restOfB] = [a.slice(1), b.slice(1)];
  if (a[0] === b[0]) return isWithinEdits(restOfA, restOfB, edits);
  return (
    edits > 0 &&
    (isWithinEdits(restOfA, restOfB, edits - 1) ||
      isWithinEdits(restOfA, b, edits - 1) ||
      isWithinEdits(a, restOfB, edits - 1))
  );
}

/** What to tell someone who wrote an option that does not exist. */
function adviceFor(unknown: string, known: readonly string[]): string {
  const meant =
    known.find((name) => OTHER_NAMES[name]?.includes(unknown)) ??
    known.find((name) => isWithinEdits(name.toLowerCase(), unknown.toLowerCase(), 2));
  if (!meant) return `The options are: ${known.join(', ')}.`;
  return `Use \`${meant}\`${unknown.endsWith('Required') ? ', which says the opposite' : ''}.`;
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

/**
 * Refuses inherited and non-enumerable options: a copy would lose them, and with them their checks.
 */
function refuseHidden(owner: string, options: object, known: readonly string[]): void {
  const visible = Object.keys(options);
  const hidden = known.find((name) => name in options && !visible.includes(name));
  if (hidden === undefined) return;
  throw new ConfigError(
    `${owner} takes a plain object, but \`${hidden}\` is inherited or not enumerable. ` +
      `Write { ${hidden}: ... }.`,
  );
}

/** Throws if a factory got a request as its argument, which means that it was mounted uncalled. */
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

/** As `expecting`, but shows a number that is out of range. Never use it for a secret. */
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

function isTextOrList(value: unknown): boolean {
  return isText(value) || (isTextList(value) && value.length > 0);
}

export function isCount(value: unknown): boolean {
  return Number.isSafeInteger(value) && (value as number) > 0;
}

export const flag: Check = expecting('true or false', (value) => typeof value === 'boolean');
export const text: Check = expecting('a non-empty string', isText);
export const textList: Check = expecting('a list of non-empty strings', isTextList);
export const textOrList: Check = expecting('a non-empty string or a list of them', isTextOrList);
export const callback: Check = expecting('a function', isFunction);

/** The check of `issuer`, `audience` and `subject`. */
export const expectedValues: Check = (value, name) => {
  if (value === false || isTextOrList(value)) return;
  const hint = toList(value).some(types.isRegExp)
    ? ' To verify by a RegExp, use `verifyClaims`.'
    : '';
  throw new ConfigError(
    `\`${name}\` must be a non-empty string or a list of them, but is ${typeName(value)}. ` +
      'If it comes from an environment variable, set that variable. ' +
      `If you want no ${name}, write ${name}: false.${hint}`,
  );
};

/** Checks nothing. It is for an option that is checked later, by the code that reads it. */
export const checkedWhenRead: Check = () => undefined;
