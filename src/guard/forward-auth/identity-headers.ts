import type { IncomingHttpHeaders } from 'node:http';
import { ConfigError, JwtError } from '../../base/errors';
import { expecting, text, type Check } from '../../base/option-checks';
import { quote } from '../../base/text';
import { isObject, own, toList } from '../../base/values';
import { toJson } from '../../http/body';
import { claimError, invalid } from '../../token/claim-failure';
import { isNested } from '../../token/json';
import { httpName } from '../extractors';

const MAX_CHARACTERS = 8192;

/** Headers that mean something in a response, or that the guard reads in the proxy's request. */
const RESERVED =
  /^(set-cookie2?|cache-control|pragma|content-.+|connection|transfer-encoding|location|www-authenticate|x-forwarded-(method|uri|host|proto))$/i;

/**
 * What a header cannot hold, and what a reader would take for something else: the escape itself, a
 * list's comma, a proxy's placeholder, and a space at either end, which would be trimmed.
 */
const UNSAFE = /[^\x20-\x7e]|[%,{}]|^ | $/gu;

/** A header's name as PHP, WSGI and Rack see it, to which X-User and X_User are the same. */
function asCgiName(name: string): string {
  return name.toLowerCase().replace(/[^a-z0-9]/g, '_');
}

export const identityHeadersCheck: Check = (value, name) => {
  expecting("an object such as { 'X-User': 'sub' }", isObject)(value, name);
  const seen = new Set<string>();
  for (const [header, claim] of Object.entries(value as object)) {
    httpName(header, `${name}: ${quote(header)}`);
    text(claim, `${name}[${quote(header)}]`);
    if (RESERVED.test(header) || seen.has(asCgiName(header))) {
      throw new ConfigError(
        `\`${name}\` cannot use ${quote(header)}, which is taken. Choose a name such as 'X-User'.`,
      );
    }
    seen.add(asCgiName(header));
  }
};

function toText(value: unknown): string {
  return isNested(value) ? toJson(value) : String(value);
}

/** Writes a claim so that no two texts give the same header. `decodeURIComponent` undoes it. */
function toHeaderValue(claim: string, value: unknown): string {
  const texts = toList<unknown>(value ?? []).map(toText);
  if (texts.some((one) => /\p{Cs}/u.test(one))) {
    throw claimError([
      invalid(claim, `${quote(claim)} is not valid Unicode, so no header can hold it.`),
    ]);
  }
  return texts.map((one) => one.replace(UNSAFE, encodeURIComponent)).join(',');
}

/** The headers that tell the service behind a proxy who is calling. */
export class IdentityHeaders {
  readonly #claimByHeader: readonly [header: string, claim: string][];
  readonly #headerByCgiName: ReadonlyMap<string, string>;

  constructor(option: Readonly<Record<string, string>>) {
    this.#claimByHeader = Object.entries(option);
    this.#headerByCgiName = new Map(Object.keys(option).map((name) => [asCgiName(name), name]));
  }

  /** The proxy overwrites X-User, but would pass the client's X_User on. */
  refuseLookalikes(headers: IncomingHttpHeaders): void {
    for (const name of Object.keys(headers)) {
      const imitated = this.#headerByCgiName.get(asCgiName(name));
      if (imitated === undefined || imitated.toLowerCase() === name) continue;
      throw new JwtError('request_malformed', {
        message: `The header ${quote(name)} could be taken for ${imitated}.`,
      });
    }
  }

  /** Gives every header, so that the proxy overwrites each one that the client has sent. */
  for(claims: object | undefined): Record<string, string> {
    let length = 0;
    const entries = this.#claimByHeader.map(([header, claim]) => {
      const value = toHeaderValue(claim, own(claims, claim));
      length += value.length;
      if (length <= MAX_CHARACTERS) return [header, value] as const;
      const detail = `With ${quote(claim)}, forwardAuth's headers exceed ${MAX_CHARACTERS} characters.`;
      throw claimError([invalid(claim, detail)]);
    });
    return Object.fromEntries(entries);
  }
}
