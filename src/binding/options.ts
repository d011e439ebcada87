import type { X509Certificate } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { URL } from 'node:url';
import { lifetime, type Duration } from '../base/duration';
import { ConfigError } from '../base/errors';
import type { Callback } from '../base/maybe-async';
import { callback, checkedWhenRead, checkOptions, expecting, flag } from '../base/option-checks';
import type { Check, OptionChecks } from '../base/option-checks';
import { isObject, toList, typeName, type OneOrMany } from '../base/values';
import { warn } from '../base/warnings';
import { isQuotable } from '../http/challenge';
import type { AlgorithmName } from '../keys/algorithms/signing';
import type { SessionStore } from '../stores/store';

/** The guard's `dpop` option, which checks tokens that are bound to a client's key (RFC 9449). */
export interface DpopOptions {
  /**
   * The address at which clients reach your app, such as `'https://api.example.com'`, or a list of
   * such addresses. A request for `/orders` then needs a DPoP proof for
   * `https://api.example.com/orders`. Add a path, such as `/api`, only if a reverse proxy strips it
   * before your app sees the request.
   * @see docs/reference/bound-tokens.md#the-url-in-a-proof
   */
  baseUrl: OneOrMany<string | undefined>;
  /**
   * With `true`, the guard refuses every token that is not bound to a DPoP key. With `false`, the
   * guard also accepts ordinary bearer tokens.
   * @defaultValue `false`
   */
  required?: boolean;
  /**
   * The algorithms with which a client may sign its DPoP proofs. Only public-key algorithms are
   * allowed. This option treats `EdDSA` and `Ed25519` as different names, so list both to accept
   * both.
   * @defaultValue every public-key algorithm
   */
  algorithm?: OneOrMany<AlgorithmName>;
  /**
   * How long the guard accepts a DPoP proof, counted from the proof's `iat` claim. With
   * `dpop.nonceKey`, each nonce also lasts this long. Use the same value in every process that
   * shares `dpop.store`.
   * @defaultValue `'5m'`
   */
  maxAge?: Duration;
  /**
   * A secret of 32 bytes or more that turns DPoP nonces on: each proof must then repeat a recent
   * value from the guard's `DPoP-Nonce` response header. Use the same secret in every process.
   * `nonceKey: undefined`, as from an unset environment variable, throws a `ConfigError` at
   * start-up.
   * @defaultValue none, so proofs need no nonce
   * @see docs/reference/bound-tokens.md#nonces
   */
  nonceKey?: string | Uint8Array | undefined;
  /**
   * Where the guard records used DPoP proofs, so that each proof works only once: any built-in
   * store, or an object with the method `once(id, expiresAt)`. If your app has several processes,
   * give them all one shared store. With `store: undefined`, the guard uses memory and emits the
   * warning `option_unset`.
   * @defaultValue `memoryStore()`
   * @see docs/reference/bound-tokens.md#replayed-proofs
   */
  store?: Pick<SessionStore, 'once'>;
}

/**
 * The guard's `certificate` option, which checks tokens that are bound to a client's TLS
 * certificate (mutual TLS, RFC 8705).
 */
export interface CertificateOptions {
  /**
   * With `true`, the guard refuses every token that is not bound to a client certificate. With
   * `false`, the guard also accepts ordinary bearer tokens.
   * @defaultValue `false`
   */
  required?: boolean;
  /**
   * A callback that returns the client's certificate, usually from a header that your reverse proxy
   * sets. With this callback, the guard does not read the TLS socket. The proxy must overwrite or
   * remove the header on every request, or a client could send someone else's certificate.
   * @defaultValue the client certificate of the request's TLS socket
   * @see docs/reference/bound-tokens.md#certificate-formats
   */
  from?: Callback<
    [req: IncomingMessage],
    OneOrMany<string> | Uint8Array | X509Certificate | false | null | undefined
  >;
}

const MIN_NONCE_KEY_BYTES = 32;

function isUnset(options: object, name: string): boolean {
  return name in options && Reflect.get(options, name) === undefined;
}

/**
 * Throws if one of these options is given as `undefined`. An unset environment variable would
 * otherwise switch a check off.
 */
export function refuseUnset(options: object, ...names: string[]): void {
  const unset = names.find((name) => isUnset(options, name));
  if (unset === undefined) return;
  throw new ConfigError(
    `\`${unset}\` is undefined. If it comes from an environment variable, set that variable. ` +
      'If you do not need the option, leave it out.',
  );
}

export const publicUrl: Check = (value, name) => {
  const isPlain = isQuotable(value) && /^https?:\/\/[^/@?# ]+(\/[^?# ]*)?$/i.test(value);
  if (isPlain && URL.canParse(value)) return;
  const actual = typeof value === 'string' && value ? '' : ` It is ${typeName(value)}.`;
  throw new ConfigError(
    `\`${name}\` must be a whole URL in ASCII, such as 'https://api.example.com', with no user, ` +
      `query or fragment.${actual}`,
  );
};

export const publicUrls: Check = (value, name) => {
  const urls = toList(value);
  for (const url of urls.length > 0 ? urls : [value]) publicUrl(url, name);
};

const nonceKeyCheck: Check = (value, name) => {
  const isSecret = typeof value === 'string' || ArrayBuffer.isView(value);
  const bytes = isSecret ? Buffer.byteLength(value as string) : 0;
  if (bytes >= MIN_NONCE_KEY_BYTES) return;
  throw new ConfigError(
    `\`${name}\` must be a secret of ${MIN_NONCE_KEY_BYTES} bytes or more, but ` +
      `${isSecret ? `has ${bytes}` : `is ${typeName(value)}`}. Make one with \`npx jwtgate keygen HS256\`.`,
  );
};

const DPOP_CHECKS: OptionChecks<DpopOptions> = {
  baseUrl: publicUrls,
  required: flag,
  algorithm: checkedWhenRead,
  maxAge: lifetime,
  nonceKey: nonceKeyCheck,
  store: checkedWhenRead,
};

const CERTIFICATE_CHECKS: OptionChecks<CertificateOptions> = { required: flag, from: callback };

export const dpopCheck: Check = (value, name) => {
  if (value === false) return;
  expecting("false or { baseUrl: 'https://api.example.com' }", isObject)(value, name);
  checkOptions('`dpop`', value, DPOP_CHECKS, ['baseUrl']);
  refuseUnset(value as object, 'nonceKey');
  if (!isUnset(value as object, 'store')) return;
  warn(
    'option_unset',
    '`dpop.store` is undefined, so used proofs are kept in memory, and another process would ' +
      'accept a replayed proof. Create the store before the guard. To use memory, leave the ' +
      'option out.',
  );
};

export const certificateCheck: Check = (value, name) => {
  if (typeof value === 'boolean') return;
  expecting('true, false or { required, from }', isObject)(value, name);
  checkOptions('`certificate`', value, CERTIFICATE_CHECKS);
};
