import type { IncomingMessage } from 'node:http';
import { ConfigError } from '../errors';
import type { Algorithm } from '../keys/algorithms';
import { watchGetter } from '../keys/getter';
import { createMemoizedReader } from '../keys/memo';
import { toBytes } from '../keys/read';
import { createSignature } from '../keys/signatures';
import { firstSigningKey, readSigningKey, refuseOtherId } from '../keys/signing-key';
import type { SigningKey, SigningUse } from '../keys/signing-key';
import { andThen, type MaybePromise } from '../maybe-async';
import { typeName } from '../values';
import type { SignerOptions } from './signer-options';
import { readPinned, type SigningMethod } from './signing-method';
import type { Claims } from './types';

/** A token that is ready to be signed. */
export interface Draft {
  header: Record<string, unknown>;
  claims: Claims;
  payload: string;
}

/** Signs a draft, giving the compact token. */
export type Seal = (draft: Draft, req: IncomingMessage | undefined) => MaybePromise<string>;

function signingInput(header: Record<string, unknown>, payload: string): string {
  const encode = (text: string): string => Buffer.from(text).toString('base64url');
  return `${encode(JSON.stringify(header))}.${encode(payload)}`;
}

function keySource<T>(
  key: SignerOptions['key'],
  alg: string,
  readFixed: (key: unknown) => T,
  readReturned: (key: unknown) => T,
): (draft: Draft, req: IncomingMessage | undefined) => MaybePromise<T> {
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

function builtInSeal(options: SignerOptions, algorithms: readonly Algorithm[]): Seal {
  const use: SigningUse = { purpose: 'sign', algorithms, allowWeakKey: options.allowWeakKey };
  const readOne = createMemoizedReader(use);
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
  return (draft, req) =>
    andThen(keyFor(draft, req), ({ key, algorithm, kid }) => {
      const header = { alg: algorithm.name, ...draft.header, kid: draft.header.kid ?? kid };
      const input = signingInput(header, draft.payload);
      return andThen(
        createSignature(algorithm, key, input),
        (signature) => `${input}.${signature.toString('base64url')}`,
      );
    });
}

function customSeal(options: SignerOptions, method: SigningMethod): Seal {
  const untouched = (key: unknown): unknown => key;
  const keyFor = keySource(options.key, method.name, untouched, untouched);
  return async (draft, req) => {
    const input = signingInput({ alg: method.name, ...draft.header }, draft.payload);
    const signature: unknown = await method.sign?.(Buffer.from(input), await keyFor(draft, req));
    const bytes = typeof signature === 'string' ? undefined : toBytes(signature);
    if (bytes) return `${input}.${bytes.toString('base64url')}`;
    throw new ConfigError(`A custom \`sign\` must return bytes, not ${typeName(signature)}.`);
  };
}

export function createSeal(options: SignerOptions): Seal {
  const { builtIn, custom } = readPinned(options, 'sign');
  const [method] = custom;
  if (!method) return builtInSeal(options, builtIn);
  if (builtIn.length + custom.length === 1) return customSeal(options, method);
  throw new ConfigError('To sign with a custom `algorithm`, give it alone and not in a list.');
}
