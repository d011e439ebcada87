import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';

// Only a token can show whether a key still verifies, be it from a list, a getter or a KMS. So a
// login keeps its last one, under the refresh token's secret: a dump of the store cannot open it.

const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;

function keyFrom(secret: string): Buffer {
  return createHmac('sha256', secret).update('keyProof').digest();
}

export function toKeyProof(accessToken: string, secret: string): string {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv(CIPHER, keyFrom(secret), iv);
  const encrypted = [cipher.update(accessToken), cipher.final()];
  return Buffer.concat([iv, ...encrypted, cipher.getAuthTag()]).toString('base64url');
}

export function tokenInKeyProof(proof: string, secret: string): string {
  const bytes = Buffer.from(proof, 'base64url');
  const decipher = createDecipheriv(CIPHER, keyFrom(secret), bytes.subarray(0, IV_BYTES));
  decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
  const encrypted = bytes.subarray(IV_BYTES, -TAG_BYTES);
  return Buffer.concat([decipher.update(encrypted), decipher.final()]).toString();
}
