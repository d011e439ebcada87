import { lifetime } from '../base/duration';
import { ConfigError } from '../base/errors';
import { checkedWhenRead, checkOptions, flag, isFunction } from '../base/option-checks';
import type { OptionChecks } from '../base/option-checks';
import { isObject, isText } from '../base/values';
import { warningOnce } from '../base/warnings';
import type { StartOptions } from '../logins/lifecycle';
import type { ImpersonateOptions } from '../logins/login-editor';

const START_CHECKS: OptionChecks<StartOptions> = {
  remember: flag,
  details: checkedWhenRead,
  maxLifetime: lifetime,
};
const IMPERSONATE_CHECKS: OptionChecks<ImpersonateOptions> = { maxLifetime: lifetime };

const warnOfRevokeAll = warningOnce('argument_wrong');
const warnOfStart = warningOnce('argument_wrong');

function ignoring(method: string, expected: string): string {
  return `sessions.${method} ignores its last argument, which must be ${expected}.`;
}

/**
 * Reads `except` from the options of `revokeAll`. Wrong options only warn: a throw would end no
 * login.
 */
export function exceptIn(options: unknown): string | undefined {
  // In `subjects.map(sessions.revokeAll)` the second argument is an index.
  if (options === undefined || typeof options === 'number') return undefined;
  const { except, ...unknown } = isObject(options) ? options : { except: null };
  const isRight = (except === undefined || isText(except)) && Object.keys(unknown).length === 0;
  if (isRight) return except;
  warnOfRevokeAll(ignoring('revokeAll', "{ except } with a login's id"));
  return undefined;
}

/**
 * Throws unless `req` is Node's request. A Fetch `Request` has `headers` too, but no Node stream.
 */
export function checkNodeRequest(call: string, req: unknown): void {
  if (isObject(req) && isObject(req.headers) && !isFunction(req.arrayBuffer)) return;
  throw new ConfigError(
    `sessions.${call} needs Node's or Express's request as \`req\`, with its \`headers\`. ` +
      `For a Fetch Request, write toFetch(sessions.${call}, handler).`,
  );
}

export function checkStartOptions(call: string, options: StartOptions): StartOptions {
  checkOptions(`sessions.${call}`, options, START_CHECKS);
  return options;
}

export function checkImpersonateOptions(options: ImpersonateOptions): ImpersonateOptions {
  checkOptions('sessions.impersonate', options, IMPERSONATE_CHECKS);
  return options;
}

export function startOptionsIn(options: unknown): StartOptions {
  if (isObject(options)) return checkStartOptions('start', options);
  if (options !== undefined) warnOfStart(ignoring('start', '{ remember, details, maxLifetime }'));
  return {};
}
