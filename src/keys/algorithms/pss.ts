import { constants, verify, webcrypto, type KeyObject } from 'node:crypto';
import type { Algorithm } from './signing';

// RSA-PSS for a runtime whose `sign` and `verify` silently ignore the padding, as Cloudflare's
// workerd does. Such a runtime would take an RS256 signature for a PS256 signature.

/** A public key, and its PS256 signature of no bytes. They are used only to test the runtime. */
const SAMPLE_KEY =
  'MIGfMA0GCSqGSIb3DQEBAQUAA4GNADCBiQKBgQDUil2GEW3Vhlf93w/L+GXTCM1LzQvicwyvWAXTMd6l4h97GoTc' +
  'Wu2DPcoVF3ZfkC1/hbePpxua8BNEoga/U14NYrYz+fZcabX9l5mJZUz5Ijq6U+CpGtoNfhmSc/tgRt9R4u8SJJnF' +
  'GW1SmYSUV7Y6eXtBSnVYXoopcA0xU8gy/QIDAQAB';
const SAMPLE_SIGNATURE =
  'ruEzXr6za7xCF6MwiPswcAYBGtf08W6g1WAbJTnuFD/UUOD/8PScPuWAl7hZcuJ7oaHGiXSG1agu1WqNDRbdt+/G' +
  'kpiVIrfHb8g8K0od4Vq2F2Y/2WV9piAGRWTEi6BdEQQwJZ2I2YYyq2/fnUocL0tan36RkVnTqSXczcAOmjc=';

function passesSample(saltLength: number): boolean {
  const key = Buffer.from(SAMPLE_KEY, 'base64');
  const padding = constants.RSA_PKCS1_PSS_PADDING;
  const given = { key, format: 'der', type: 'spki', padding, saltLength } as const;
  try {
    return verify('sha256', Buffer.alloc(0), given, Buffer.from(SAMPLE_SIGNATURE, 'base64'));
  } catch {
    return false;
  }
}

let honoursPss: boolean | undefined;

/** Whether this is RSA-PSS on a runtime that fails the sample, whatever the runtime calls itself. */
export function needsWebCrypto({ saltBytes }: Algorithm): boolean {
  return saltBytes !== undefined && !(honoursPss ??= passesSample(32) && !passesSample(20));
}

function importKey({ name }: Algorithm, object: KeyObject): Promise<webcrypto.CryptoKey> {
  const [type, usage] =
    object.type === 'private' ? (['pkcs8', 'sign'] as const) : (['spki', 'verify'] as const);
  const der = object.export({ format: 'der', type });
  const scheme = { name: 'RSA-PSS', hash: `SHA-${name.slice(2)}` };
  return webcrypto.subtle.importKey(type, der, scheme, false, [usage]);
}

export async function signPss(
  algorithm: Algorithm,
  object: KeyObject,
  data: Buffer,
): Promise<Buffer> {
  const scheme = { name: 'RSA-PSS', saltLength: algorithm.saltBytes as number };
  return Buffer.from(await webcrypto.subtle.sign(scheme, await importKey(algorithm, object), data));
}

export async function verifyPss(
  algorithm: Algorithm,
  object: KeyObject,
  data: Buffer,
  signature: Buffer,
): Promise<boolean> {
  const scheme = { name: 'RSA-PSS', saltLength: algorithm.saltBytes as number };
  return webcrypto.subtle.verify(scheme, await importKey(algorithm, object), signature, data);
}
