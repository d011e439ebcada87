import {
  createHash,
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  type KeyObject,
} from 'node:crypto';
import { ConfigError } from '../errors';
import { isList, isObject, isText } from '../values';
import { pkcs1Within } from './der';
import { hasPemMarker, publicHalf, readPem } from './pem';
import type { Jwk, Key, KeyPurpose } from './types';

/** A key, and what its JWK says about it. */
export interface LabelledKey {
  object: KeyObject;
  labels: Record<string, unknown>;
}

/** Each member takes time to read or to refuse, and 1 MiB has room for 350,000 empty ones. */
const MAX_SET_MEMBERS = 10_000;

const OPERATIONS: Record<KeyPurpose, readonly string[]> = {
  sign: ['sign'],
  verify: ['verify'],
  encrypt: ['encrypt', 'wrapKey', 'deriveKey', 'deriveBits'],
  decrypt: ['decrypt', 'unwrapKey', 'deriveKey', 'deriveBits'],
};

/** Firebase publishes `{ [kid]: certificate }` in place of a JWKS. */
export function isCertificateMap(data: unknown): data is Record<string, string> {
  const values = isObject(data) && !('key' in data) ? Object.values(data) : [];
  return (
    values.length > 0 &&
    values.every((value) => isText(value) && hasPemMarker(value) && value.includes('CERTIFICATE'))
  );
}

function importJwk(jwk: Record<string, unknown>): KeyObject {
  if (jwk.kty === 'oct') {
    if (!/^[\w+/-]*={0,2}$/.test(jwk.k as string)) throw new TypeError('"k" is not base64url');
    return createSecretKey(jwk.k as string, 'base64url');
  }
  if (jwk.n === undefined && jwk.x === undefined && isList(jwk.x5c)) {
    const certificate = `-----BEGIN CERTIFICATE-----${jwk.x5c[0] as string}-----END CERTIFICATE-----`;
    return readPem(certificate, undefined);
  }
  return (jwk.d === undefined ? createPublicKey : createPrivateKey)({ key: jwk, format: 'jwk' });
}

export function readJwk(jwk: unknown): LabelledKey {
  try {
    const labels = jwk as Record<string, unknown>;
    return { object: importJwk(labels), labels };
  } catch {
    // Node's own message may quote a member of the key.
    throw new ConfigError(
      '`key` is not a valid JWK: it needs `kty` (RSA, EC, OKP or oct) and every member of that type.',
    );
  }
}

/** A reader for each member of a key set, so that one bad member need not spoil the others. */
export function membersOf(data: unknown): (() => LabelledKey)[] | undefined {
  if (isObject(data) && isList(data.keys)) {
    if (data.keys.length <= MAX_SET_MEMBERS) return data.keys.map((jwk) => () => readJwk(jwk));
    throw new ConfigError(`A key set may have ${MAX_SET_MEMBERS} members at most.`);
  }
  if (!isCertificateMap(data)) return undefined;
  return Object.entries(data).map(([kid, pem]) => () => ({
    object: readPem(pem, undefined),
    labels: { kid },
  }));
}

/** Whether the JWK's `use` and `key_ops` allow the purpose. */
export function permits({ object, labels }: LabelledKey, purpose: KeyPurpose): boolean {
  const isSignature = purpose === 'sign' || purpose === 'verify';
  if (labels.use !== undefined && labels.use !== (isSignature ? 'sig' : 'enc')) return false;
  const listed = labels.key_ops;
  if (listed === undefined) return true;
  if (!isList(listed)) return false;
  // WebCrypto exports a public ECDH key with no operations at all.
  if (listed.length === 0) return purpose === 'encrypt' && object.type === 'public';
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

/** The `kid` under which a key goes out: its own id, else the RFC 7638 thumbprint of a key pair. */
export function publishedId({ id, object }: Pick<Key, 'id' | 'object'>): string | undefined {
  if (id !== undefined || object.type === 'secret') return id;
  if (!thumbprints.has(object)) {
    const { crv, e, kty, n, x, y } = toPublicJwk(object);
    const canonical = JSON.stringify({ crv, e, kty, n, x, y });
    thumbprints.set(object, createHash('sha256').update(canonical).digest('base64url'));
  }
  return thumbprints.get(object);
}
