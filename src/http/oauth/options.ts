import type { X509Certificate } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { URL } from 'node:url';
import { lifetime, type Duration } from '../../base/duration';
import { ConfigError } from '../../base/errors';
import type { Callback } from '../../base/maybe-async';
import { callback, checkedWhenRead, checkOptions, expecting } from '../../base/option-checks';
import { flag, text, type Check, type OptionChecks } from '../../base/option-checks';
import { isList, isObject, toList, typeName, type OneOrMany } from '../../base/values';
import { warn } from '../../base/warnings';
import type { AlgorithmName } from '../../keys/algorithms/signing';
import type { SessionStore } from '../../stores/store';
import { isQuotable, isWord } from '../guard/challenge';

/** The guard's `dpop` option: tokens that are bound to a client's key, by RFC 9449. */
export interface DpopOptions {
  /** The public address in front of a request's whole path, with any prefix that a proxy strips. */
  baseUrl: OneOrMany<string | undefined>;
  /** Refuses tokens that are not bound to a key. */
  required?: boolean;
  /** What proofs may be signed with. Default: every public-key algorithm. */
  algorithm?: OneOrMany<AlgorithmName>;
  /** How long a proof, and a nonce, is accepted. Default: 5 minutes. */
  maxAge?: Duration;
  /** A secret of 32 bytes or more, the same on every instance. It turns nonces on. */
  nonceKey?: string | Uint8Array | undefined;
  /** Remembers used proofs. Instances must share it. Default: `memoryStore()`. */
  store?: Pick<SessionStore, 'once'>;
}

/** The guard's `certificate` option: tokens that are bound to a TLS certificate, by RFC 8705. */
export interface CertificateOptions {
  /** Refuses tokens that are not bound to a certificate. */
  required?: boolean;
  /** Gives the client's certificate as your proxy sends it. Default: that of the TLS socket. */
  from?: Callback<
    [req: IncomingMessage],
    OneOrMany<string> | Uint8Array | X509Certificate | false | null | undefined
  >;
}

/** The guard's `resource` option: what it tells clients about this API, by RFC 9728. */
export interface ResourceOptions {
  /** The public URL that identifies this API. */
  url: string | undefined;
  /** The issuers from which a client can get a token. */
  authorizationServers?: OneOrMany<string | undefined>;
  /** The scopes that a client may ask for. */
  scopes?: readonly string[];
  /** A name to show to people. */
  name?: string;
  /** The public URL of the document, for a gateway that routes only a prefix to this API. */
  metadataUrl?: string | undefined;
}

const MIN_NONCE_KEY_BYTES = 32;

function isUnset(options: object, name: string): boolean {
  return name in options && Reflect.get(options, name) === undefined;
}

/** For an option whose unset variable would otherwise switch a check off. */
export function refuseUnset(options: object, ...names: string[]): void {
  const unset = names.find((name) => isUnset(options, name));
  if (unset === undefined) return;
  throw new ConfigError(
    `\`${unset}\` is undefined. If it comes from an environment variable, set that. ` +
      'To go without, leave the option out.',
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

const publicUrls: Check = (value, name) => {
  const urls = toList(value);
  for (const url of urls.length > 0 ? urls : [value]) publicUrl(url, name);
};

export const scopeList: Check = expecting(
  "a list of scopes in ASCII with no spaces, such as ['read', 'write']",
  (value) => isList(value) && [...value].every(isWord),
);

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

const RESOURCE_CHECKS: OptionChecks<ResourceOptions> = {
  url: publicUrl,
  authorizationServers: publicUrls,
  scopes: scopeList,
  name: text,
  metadataUrl: publicUrl,
};

export const dpopCheck: Check = (value, name) => {
  if (value === false) return;
  expecting("false or { baseUrl: 'https://api.example.com' }", isObject)(value, name);
  checkOptions('`dpop`', value, DPOP_CHECKS, ['baseUrl']);
  refuseUnset(value as object, 'nonceKey');
  if (!isUnset(value as object, 'store')) return;
  warn(
    'option_unset',
    '`dpop.store` is undefined, so used proofs are kept in memory, and another process takes ' +
      'them again. Create the store before the guard. To use memory, leave the option out.',
  );
};

export const certificateCheck: Check = (value, name) => {
  if (typeof value === 'boolean') return;
  expecting('true, false or { required, from }', isObject)(value, name);
  checkOptions('`certificate`', value, CERTIFICATE_CHECKS);
};

export const resourceCheck: Check = (value) => {
  checkOptions('`resource`', value, RESOURCE_CHECKS, ['url']);
};
