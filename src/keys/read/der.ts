import { createPrivateKey, createPublicKey, X509Certificate, type KeyObject } from 'node:crypto';
import { ConfigError } from '../../base/errors';
import { refuseUnsupportedKey } from '../algorithms/signing';
import { UNREADABLE_TYPES } from '../runtime';

const SEQUENCE = 0x30;
const INTEGER = 0x02;
const BIT_STRING = 0x03;
const OCTET_STRING = 0x04;
const OBJECT_ID = 0x06;

interface Element {
  tag: number;
  content: Buffer;
  end: number;
}

function elementAt(bytes: Buffer, start: number): Element | undefined {
  const [tag, first] = [bytes[start], bytes[start + 1]];
  if (tag === undefined || first === undefined) return undefined;
  const lengthBytes = first < 0x80 ? 0 : first - 0x80;
  const contentStart = start + 2 + lengthBytes;
  if (lengthBytes > 3 || contentStart > bytes.length) return undefined;
  const end = contentStart + (lengthBytes ? bytes.readUIntBE(start + 2, lengthBytes) : first);
  return end > bytes.length ? undefined : { tag, content: bytes.subarray(contentStart, end), end };
}

/** The first two members of a DER sequence, which tell the key formats apart. */
function firstMembers(bytes: Buffer): [Element, Element] | undefined {
  const outer = elementAt(bytes, 0);
  const first = outer?.tag === SEQUENCE ? elementAt(outer.content, 0) : undefined;
  const second = outer && first && elementAt(outer.content, first.end);
  return second && [first, second];
}

function namesAlgorithm(element: Element | undefined): boolean {
  return element?.tag === SEQUENCE && element.content[0] === OBJECT_ID;
}

export function isEncryptedDer(bytes: Buffer): boolean {
  const [scheme, data] = firstMembers(bytes) ?? [];
  return namesAlgorithm(scheme) && data?.tag === OCTET_STRING;
}

/**
 * Whether the bytes are SPKI, PKCS#8 or a certificate, even for a type of key that this Node lacks.
 */
export function hasKeyStructure(bytes: Buffer): boolean {
  const [first, second] = firstMembers(bytes) ?? [];
  if (namesAlgorithm(first)) return second?.tag === BIT_STRING;
  return namesAlgorithm(second) && (first?.tag === INTEGER || first?.tag === SEQUENCE);
}

export function refuseUnsupportedDer(der: Buffer): void {
  refuseUnsupportedKey(({ oid }) => oid !== undefined && der.includes(oid, 0, 'hex'));
}

export function explainUnreadable(der: Buffer, form: 'a PEM' | 'DER'): never {
  refuseUnsupportedDer(der);
  throw new ConfigError(
    `\`key\` is ${form} whose content is cut off or damaged, or of a type that this Node cannot ` +
      `read. Copy it again from its source.${UNREADABLE_TYPES}`,
  );
}

export function isPkcs12(bytes: Buffer): boolean {
  const [version, data] = firstMembers(bytes) ?? [];
  return version?.tag === INTEGER && version.content.equals(Buffer.of(3)) && data?.tag === SEQUENCE;
}

/** The bare RSA key inside an SPKI structure. */
export function pkcs1Within(spki: Buffer): Buffer {
  const [, bitString] = firstMembers(spki) as [Element, Element];
  return bitString.content.subarray(1);
}

const READERS: readonly ((key: Buffer) => KeyObject)[] = [
  (key) => createPrivateKey({ key, format: 'der', type: 'pkcs8' }),
  (key) => createPrivateKey({ key, format: 'der', type: 'pkcs1' }),
  (key) => createPrivateKey({ key, format: 'der', type: 'sec1' }),
  (key) => createPublicKey({ key, format: 'der', type: 'spki' }),
  (key) => createPublicKey({ key, format: 'der', type: 'pkcs1' }),
  (key) => new X509Certificate(key).publicKey,
];

/** Reads an unencrypted key by its structure, since PEM labels are often wrong or missing. */
export function readDer(bytes: Buffer): KeyObject | undefined {
  if (!firstMembers(bytes)) return undefined;
  for (const read of READERS) {
    try {
      return read(bytes);
    } catch {
      // It may be in the next format.
    }
  }
  return undefined;
}

export function unlock(
  key: Buffer | string,
  format: 'der' | 'pem',
  passphrase: string | undefined,
): KeyObject {
  if (passphrase === undefined) {
    throw new ConfigError('`key` is protected by a passphrase. Pass { key, passphrase }.');
  }
  try {
    return createPrivateKey({ key, format, type: 'pkcs8', passphrase });
  } catch {
    const slip = /[\r\n]$/.test(passphrase) ? ', which ends in a line break' : '';
    throw new ConfigError(
      `\`key\` does not open with this \`passphrase\`${slip}. Check it with: openssl pkey -in key.pem -noout`,
    );
  }
}
