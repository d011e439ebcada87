import {
  createHash,
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  type KeyObject,
} from 'node:crypto';
import { ConfigError } from '../../base/errors';
import { isList, isObject, isText } from '../../base/values';
import { refuseUnsupportedKey } from '../algorithms/signing';
import { UNREADABLE_TYPES } from '../runtime';
import { pkcs1Within } from './der';
import { hasPemMarker, publicHalf, readPem } from './pem';
import type { Jwk, Key, KeyPurpose } from '../types';

/** A key, and what its JWK says about it. */
export interface LabelledKey {
  object: KeyObject;
  labels: Record<string, unknown>;
}

/** The most keys in a set. Each takes time to read or refuse, and 1 MiB fits 350,000 empty ones. */
const MAX_SET_MEMBERS = 10_000;

/**
 * The longest text of one key in a set. Node takes seconds over an RSA exponent of 100 KB, and
 * a certificate for ML-DSA-87, the largest real one, has about 10 KB.
 */
const MAX_MEMBER_LENGTH = 16_384;

/** The most members in one JWK. The standards define about twenty. */
const MAX_JWK_MEMBERS = 1000;

const OPERATIONS: Record<KeyPurpose, readonly string[]> = {
  sign: ['sign'],
  verify: ['verify'],
  encrypt: ['encrypt', 'wrapKey', 'deriveKey', 'deriveBits'],
  decrypt: ['decrypt', 'unwrapKey', 'deriveKey', 'deriveBits'],
};

function isCertificate(value: unknown): boolean {
  return isText(value) && hasPemMarker(value) && value.includes('CERTIFICATE');
}

/** Whether the data is `{ [kid]: certificate }`, which Firebase publishes in place of a JWKS. */
export function isCertificateMap(data: unknown): data is Record<string, string> {
  if (!isObject(data) || 'key' in data) return false;
  // Reads the values by name, because `Object.values` is several times slower on a huge object.
  const names = Object.keys(data);
  return names.length > 0 && names.every((name) => isCertificate(data[name]));
}

function importJwk(jwk: Record<string, unknown>): KeyObject {
  if (jwk.kty === 'oct') {
    if (!/^[\w+/-]*={0,2}$/.test(jwk.k as string)) throw new TypeError('"k" is not base64url');
    return createSecretKey(jwk.k as string, 'base64url');
  }
  if ((jwk.n ?? jwk.x ?? jwk.pub) === undefined && isList(jwk.x5c) && isText(jwk.x5c[0])) {
    const certificate = `-----BEGIN CERTIFICATE-----${jwk.x5c[0]}-----END CERTIFICATE-----`;
    return readPem(certificate, undefined);
  }
  const isPrivate = (jwk.kty === 'AKP' ? jwk.priv : jwk.d) !== undefined;
  return (isPrivate ? createPrivateKey : createPublicKey)({ key: jwk, format: 'jwk' });
}

function isEmpty(value: unknown): boolean {
  return value === null || value === '' || (isList(value) && value.length === 0);
}

/** Drops members that are null, '' or []: serialisers such as .NET's write absent members so. */
function withoutEmpty(jwk: Record<string, unknown>): Record<string, unknown> {
  const names = Object.keys(jwk);
  if (names.length > MAX_JWK_MEMBERS) throw new RangeError('too many members');
  // An empty `k` stays, so that an empty secret gets its own error message.
  const present = names.filter((name) => !isEmpty(jwk[name]) || (name === 'k' && jwk.k === ''));
  if (present.length === names.length) return jwk;
  return Object.fromEntries(present.map((name) => [name, jwk[name]]));
}

export function readJwk(jwk: unknown): LabelledKey {
  try {
    const labels = withoutEmpty(jwk as Record<string, unknown>);
    return { object: importJwk(labels), labels };
  } catch {
    refuseUnsupportedKey(({ name }) => isObject(jwk) && jwk.alg === name);
    // Node's own message is left out, since it may quote a member of the key.
    throw new ConfigError(
      '`key` is not a valid JWK: it needs `kty` (RSA, EC, OKP, AKP or oct) and every member of that type.' +
        UNREADABLE_TYPES,
    );
  }
}

function refuseLong(...texts: unknown[]): void {
  if (texts.some((text) => isText(text) && text.length > MAX_MEMBER_LENGTH)) {
    throw new ConfigError(`A key in a set may have ${MAX_MEMBER_LENGTH} characters at most.`);
  }
}

function readMember(jwk: unknown): LabelledKey {
  if (isObject(jwk)) {
    const { n, e, x, pub, x5c } = jwk;
    refuseLong(n, e, [n, x, pub].some(isText) || !isList(x5c) ? undefined : x5c[0]);
  }
  return readJwk(jwk);
}

/** A reader for each member of a key set, so that one bad member need not spoil the others. */
export function membersOf(data: unknown): (() => LabelledKey)[] | undefined {
  if (isObject(data) && isList(data.keys)) {
    if (data.keys.length <= MAX_SET_MEMBERS) return data.keys.map((jwk) => () => readMember(jwk));
    throw new ConfigError(`A key set may have ${MAX_SET_MEMBERS} members at most.`);
  }
  if (!isCertificateMap(data)) return undefined;
  return Object.entries(data).map(([kid, pem]) => () => {
    refuseLong(pem);
    return { object: readPem(pem, undefined), labels: { kid } };
  });
}

/** Whether the JWK's `use` and `key_ops` allow the purpose. */
export function permits({ object, labels }: LabelledKey, purpose: KeyPurpose): boolean {
  const isSignature = purpose === 'sign' || purpose === 'verify';
  if (labels.use !== undefined && labels.use !== (isSignature ? 'sig' : 'enc')) return false;
  const listed = labels.key_ops;
  if (listed === undefined) return true;
  if (!isList(listed)) return false;
  // A private key lists its own operations; its public half does the opposite ones.
  const ofPrivateHalf =
    object.type === 'private' ? OPERATIONS[isSignature ? 'sign' : 'decrypt'] : [];
  return [...OPERATIONS[purpose], ...ofPrivateHalf].some((name) => listed.includes(name));
}

export function toPublicJwk(object: KeyObject): Jwk {
  const key = publicHalf(object);
  if (key.asymmetricKeyType !== 'rsa-pss') return key.export({ format: 'jwk' });
  // Node exports no JWK for an RSA-PSS key, but does for the plain RSA key inside it.
  const pkcs1 = pkcs1Within(key.export({ format: 'der', type: 'spki' }));
  return createPublicKey({ key: pkcs1, format: 'der', type: 'pkcs1' }).export({ format: 'jwk' });
}

const thumbprints = new WeakMap<KeyObject, string>();

/**
 * The `kid` that tokens and the JWKS give a key: its own id, else the RFC 7638 thumbprint of a key
 * pair.
 */
export function publishedId({ id, object }: Pick<Key, 'id' | 'object'>): string | undefined {
  if (id !== undefined || object.type === 'secret') return id;
  if (!thumbprints.has(object)) {
    // Node gives `alg` for an AKP key alone, which is where RFC 9964 asks for it.
    const { alg, crv, e, kty, n, pub, x, y } = toPublicJwk(object);
    const canonical = JSON.stringify({ alg, crv, e, kty, n, pub, x, y });
    thumbprints.set(object, createHash('sha256').update(canonical).digest('base64url'));
  }
  return thumbprints.get(object);
}
