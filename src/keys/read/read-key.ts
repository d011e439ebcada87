import { createSecretKey, KeyObject, type webcrypto } from 'node:crypto';
import { types } from 'node:util';
import { ConfigError } from '../../base/errors';
import { checkedWhenRead, checkOptions, expecting, oneOf, text } from '../../base/option-checks';
import type { OptionChecks } from '../../base/option-checks';
import { isObject, typeName, withoutUndefined } from '../../base/values';
import { usesSecret } from '../algorithms/signing';
import { IS_WORKERD } from '../runtime';
import { checkKey, isNameOf } from './check-key';
import { explainUnrecognised, recogniseKey } from './detect-format';
import { membersOf, readJwk, type LabelledKey } from './jwk';
import { decodeStrictly, warnOfFileName, warnOfSlips } from './secret';
import type { Key, KeyDescription, KeyUse } from '../types';

export const MAX_KEY_BYTES = 1024 * 1024;

export const DESCRIPTION_CHECKS: OptionChecks<KeyDescription> = {
  key: checkedWhenRead,
  keyId: text,
  algorithm: text,
  passphrase: expecting('a string', (value) => typeof value === 'string'),
  encoding: oneOf('base64', 'base64url', 'hex'),
};

export function toBytes(material: unknown): Buffer | undefined {
  if (typeof material === 'string') return Buffer.from(material);
  if (types.isUint8Array(material)) return Buffer.from(material);
  return types.isArrayBuffer(material) ? Buffer.from(material) : undefined;
}

/**
 * Reads bytes as a secret or as half of a pair. The pinned algorithms decide, never the content.
 */
function openBytes(given: Buffer, { passphrase, encoding }: KeyDescription, use: KeyUse): unknown {
  if (given.length === 0) throw new ConfigError('`key` is empty. Is its variable set?');
  if (given.length > MAX_KEY_BYTES)
    throw new ConfigError(
      '`key` is larger than 1 MiB. Check that it is the right file or variable.',
    );
  const bytes = encoding ? decodeStrictly(given, encoding) : given;
  if (use.algorithms.every(usesSecret)) return createSecretKey(bytes);
  if (use.algorithms.some(usesSecret)) {
    throw new ConfigError(
      'Algorithms for secrets and for key pairs are pinned together, so each `key` must say ' +
        "which it is for. Write { key, algorithm: 'HS256' }, or pass a KeyObject or a JWK.",
    );
  }
  const open = recogniseKey(bytes) ?? explainUnrecognised(bytes, use);
  return open(passphrase);
}

function fromCryptoKey(key: webcrypto.CryptoKey): KeyObject {
  if (key.extractable || !IS_WORKERD) return KeyObject.from(key);
  throw new ConfigError(
    '`key` is a CryptoKey that is not extractable, which jwtgate cannot check on Cloudflare ' +
      'Workers. Import it as extractable, or pass its text or JWK.',
  );
}

function readSingle(material: unknown): LabelledKey {
  if (types.isKeyObject(material)) return { object: material, labels: {} };
  if (types.isCryptoKey(material)) return { object: fromCryptoKey(material), labels: {} };
  if (isObject(material) && 'kty' in material) return readJwk(material);
  if (types.isPromise(material)) throw new ConfigError('`key` is a promise. Await it first.');
  throw new ConfigError(
    material === undefined
      ? '`key` is missing. If it comes from an environment variable, that variable is not set.'
      : `\`key\` must be text, bytes, a KeyObject, a CryptoKey, a JWK or a JWKS, but is ${typeName(material)}.`,
  );
}

/**
 * Reads the usable keys of a set and skips the rest, which may be for other uses. One must remain.
 */
function readSet(members: (() => LabelledKey)[], check: (key: LabelledKey) => Key): Key[] {
  const problems = new Set<string>();
  const keys = members.flatMap((read) => {
    try {
      return check(read());
    } catch (error) {
      problems.add((error as Error).message);
      return [];
    }
  });
  if (keys.length > 0) return keys;
  throw new ConfigError(['`key` is a set with no usable key.', ...problems].slice(0, 4).join(' '));
}

function describe(input: unknown): KeyDescription {
  if (!isObject(input) || !('key' in input)) return { key: input } as KeyDescription;
  checkOptions('A key', input, DESCRIPTION_CHECKS);
  return input as unknown as KeyDescription;
}

function narrow(use: KeyUse, name: string | undefined): KeyUse {
  if (name === undefined) return use;
  const algorithms = use.algorithms.filter((algorithm) => isNameOf(algorithm, name));
  if (algorithms.length > 0) return { ...use, algorithms };
  const pinned = use.algorithms.map((algorithm) => algorithm.name).join(', ');
  throw new ConfigError(`A key's own \`algorithm\` must be among the pinned ones: ${pinned}.`);
}

/** Reads one key in any form. The result is never empty, and only a key set gives several keys. */
export function readKey(input: unknown, wholeUse: KeyUse): Key[] {
  const description = describe(input);
  const use = narrow(wholeUse, description.algorithm);
  const bytes = toBytes(description.key);
  const material = bytes ? openBytes(bytes, description, use) : description.key;

  const check = ({ object, labels }: LabelledKey): Key => {
    const stated = { kid: description.keyId, alg: labels.alg ?? description.algorithm };
    return checkKey({ object, labels: { ...labels, ...withoutUndefined(stated) } }, use);
  };
  const members = membersOf(material);
  if (members) return readSet(members, check);
  const key = check(readSingle(material));
  if (key.kind !== 'secret') return [key];
  warnOfFileName(key.object);
  if (bytes && !description.encoding) warnOfSlips(bytes);
  return [key];
}
