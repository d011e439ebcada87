import { sharedValue } from '../base/copies';
import { ConfigError } from '../base/errors';
import { algorithmNamed, type Algorithm, type AlgorithmName } from '../keys/algorithms/signing';
import type { MaybePromise } from '../base/maybe-async';
import { isFunction } from '../base/option-checks';
import { isObject, isText, toList, type OneOrMany } from '../base/values';

/** A signing algorithm of the app's own, such as one in a KMS. It gets `key` untouched. */
export interface SigningMethod {
  /** The `alg` header. */
  readonly name: string;
  sign?(data: Buffer, key: unknown): MaybePromise<Uint8Array | ArrayBuffer>;
  /** Only `true` passes. */
  verify?(data: Buffer, signature: Buffer, key: unknown): MaybePromise<boolean>;
}

/** The pinned signing method, or a list of them. */
export type AlgorithmOption = OneOrMany<AlgorithmName | SigningMethod>;

/** `alg: none`. Anyone can forge such a token. */
export const unsafeNoSignature: SigningMethod = sharedValue(
  'unsafeNoSignature',
  Object.freeze({
    name: 'none',
    sign: (): Uint8Array => new Uint8Array(),
    verify: (_data: Buffer, signature: Buffer): boolean => signature.length === 0,
  }),
);

export interface Pinned {
  builtIn: Algorithm[];
  custom: SigningMethod[];
}

function checkCustom(method: Record<string, unknown>, purpose: 'sign' | 'verify'): SigningMethod {
  if (!isText(method.name) || !isFunction(method[purpose])) {
    throw new ConfigError(`A custom \`algorithm\` needs a \`name\` and a \`${purpose}\` function.`);
  }
  if (method.name.toLowerCase() === 'none' && (method as unknown) !== unsafeNoSignature) {
    throw new ConfigError("A custom `algorithm` cannot be named 'none'. Use unsafeNoSignature.");
  }
  return method as unknown as SigningMethod;
}

export function readPinned(
  { algorithm, key }: { algorithm?: unknown; key?: unknown },
  purpose: 'sign' | 'verify',
): Pinned {
  const methods = toList(algorithm ?? []);
  if (methods.length === 0) {
    throw new ConfigError(
      "`algorithm` is missing. Pin the one that your tokens use, such as 'HS256' or 'RS256'.",
    );
  }
  const builtIn = methods.filter((method) => !isObject(method)).map(algorithmNamed);
  const custom = methods.filter(isObject).map((method) => checkCustom(method, purpose));
  if (new Set([...builtIn, ...custom].map(({ name }) => name)).size < methods.length) {
    throw new ConfigError('`algorithm` lists the same name twice.');
  }
  if (custom.includes(unsafeNoSignature) && (methods.length > 1 || key !== undefined)) {
    throw new ConfigError('unsafeNoSignature can stand beside no `key` and no other `algorithm`.');
  }
  return { builtIn, custom };
}
