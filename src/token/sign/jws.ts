import type { IncomingMessage } from 'node:http';
import { ConfigError } from '../../base/errors';
import type { Algorithm } from '../../keys/algorithms/signing';
import { watchGetter } from '../../keys/key-getter';
import { createCachedKeyReader } from '../../keys/read/key-cache';
import { toBytes } from '../../keys/read/read-key';
import { createSignature } from '../../keys/algorithms/signatures';
import { firstSigningKey, readSigningKey, refuseOtherId } from '../../keys/key-set';
import type { SigningKey, SigningUse } from '../../keys/key-set';
import { andThen, type MaybePromise } from '../../base/maybe-async';
import { typeName } from '../../base/values';
import type { SignerOptions } from './options';
import { isNested } from '../json';
import { readPinned, type SigningMethod } from '../signing-method';
import type { Claims } from '../types';

type JwsOptions = Pick<SignerOptions, 'key' | 'algorithm' | 'allowWeakKey' | 'keyId' | 'header'>;

/** A token that is ready to be signed. */
export interface UnsignedToken {
  header: Record<string, unknown>;
  claims: Claims;
  payload: string;
}

/** Signs a token, and returns the compact JWS. */
export type SignJws = (
  unsigned: UnsignedToken,
  req: IncomingMessage | undefined,
) => MaybePromise<string>;

function encode(text: string): string {
  return Buffer.from(text).toString('base64url');
}

/** Makes an encoder that reuses its last result, because a signer's header rarely changes. */
function createHeaderEncoder(): (header: UnsignedToken['header'], key: SigningKey) => string {
  let last: { header: object; signingKey: SigningKey; text: string } | undefined;
  return (header, signingKey) => {
    if (last?.header === header && last.signingKey === signingKey) return last.text;
    const whole = { alg: signingKey.algorithm.name, ...header, kid: header.kid ?? signingKey.kid };
    const text = encode(JSON.stringify(whole));
    // Never reuse a header with a nested value such as `x5c`, because the app may change that value.
    if (!Object.values(header).some(isNested)) last = { header, signingKey, text };
    return text;
  };
}

function keySource<T>(
  key: SignerOptions['key'],
  alg: string,
  readFixed: (key: unknown) => T,
  readReturned: (key: unknown) => T,
): (unsigned: UnsignedToken, req: IncomingMessage | undefined) => MaybePromise<T> {
  if (typeof key !== 'function') {
    const fixed = readFixed(key);
    return () => fixed;
  }
  const ask = watchGetter();
  return ({ header, claims }, req) =>
    andThen(
      ask(() => key({ header: { alg, ...header }, claims: { ...claims } }, req), readReturned),
      (returned) => {
        if (returned === undefined)
          throw new ConfigError('The `key` getter gave no key to sign with.');
        return returned;
      },
    );
}

function builtInSigner(options: JwsOptions, algorithms: readonly Algorithm[]): SignJws {
  const use: SigningUse = { purpose: 'sign', algorithms, allowWeakKey: options.allowWeakKey };
  const readOne = createCachedKeyReader(use);
  const keyFor = keySource<SigningKey>(
    options.key,
    (algorithms[0] as Algorithm).name,
    (key) => {
      const signing = readSigningKey(key, use);
      refuseOtherId(signing, options.keyId ?? options.header?.kid);
      return signing;
    },
    (key) => firstSigningKey(key, use, readOne),
  );
  const encodeHeader = createHeaderEncoder();
  return (unsigned, req) =>
    andThen(keyFor(unsigned, req), (signingKey) => {
      const input = `${encodeHeader(unsigned.header, signingKey)}.${encode(unsigned.payload)}`;
      return andThen(
        createSignature(signingKey.algorithm, signingKey.key, input),
        (signature) => `${input}.${signature.toString('base64url')}`,
      );
    });
}

function customSigner(options: JwsOptions, method: SigningMethod): SignJws {
  const untouched = (key: unknown): unknown => key;
  const keyFor = keySource(options.key, method.name, untouched, untouched);
  return async (unsigned, req) => {
    const header = JSON.stringify({ alg: method.name, ...unsigned.header });
    const input = `${encode(header)}.${encode(unsigned.payload)}`;
    const signature: unknown = await method.sign?.(Buffer.from(input), await keyFor(unsigned, req));
    const bytes = typeof signature === 'string' ? undefined : toBytes(signature);
    if (bytes) return `${input}.${bytes.toString('base64url')}`;
    throw new ConfigError(`A custom \`sign\` must return bytes, not ${typeName(signature)}.`);
  };
}

export function createJwsSigner(options: JwsOptions): SignJws {
  const { builtIn, custom } = readPinned(options, 'sign');
  const [method] = custom;
  if (!method) return builtInSigner(options, builtIn);
  if (builtIn.length + custom.length === 1) return customSigner(options, method);
  throw new ConfigError('To sign with a custom `algorithm`, give it alone and not in a list.');
}
