import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import type { LoginPolicy } from './policy';
import type { Login } from './record';

// Only a token can show whether a key still verifies, be it from a list, a getter or a KMS. So a
// login keeps its last one, under the refresh token's secret: a dump of the store cannot open it.

const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;

const OTHER_KEY =
  'The key that last signed for this login is not among ours: it is the login of another app or ' +
  'tenant, or that key was dropped.';
const OTHER_AUDIENCE =
  'The login was made with another `audience`: it is the login of another app, or an audience ' +
  'was replaced without a time in which both were listed.';

function keyFrom(secret: string): Buffer {
  return createHmac('sha256', secret).update('keyProof').digest();
}

function toKeyProof(accessToken: string, secret: string): string {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv(CIPHER, keyFrom(secret), iv);
  const encrypted = [cipher.update(accessToken), cipher.final()];
  return Buffer.concat([iv, ...encrypted, cipher.getAuthTag()]).toString('base64url');
}

function tokenInKeyProof(proof: string, secret: string): string {
  const bytes = Buffer.from(proof, 'base64url');
  const decipher = createDecipheriv(CIPHER, keyFrom(secret), bytes.subarray(0, IV_BYTES));
  decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
  const encrypted = bytes.subarray(IV_BYTES, -TAG_BYTES);
  return Buffer.concat([decipher.update(encrypted), decipher.final()]).toString();
}

/** What a record keeps of the app that has just signed `accessToken`. */
export function ownershipMarks(
  { audiences, isBoundToKey }: LoginPolicy,
  accessToken: string,
  secret: string,
): Pick<Login, 'keyProof' | 'lastApp'> {
  const proofIf = (isNeeded: boolean): string | undefined =>
    isNeeded ? toKeyProof(accessToken, secret) : undefined;
  return {
    keyProof: proofIf(isBoundToKey),
    lastApp: audiences.length > 0 ? { audiences, keyProof: proofIf(!isBoundToKey) } : undefined,
  };
}

/**
 * Says why a login that shares our issuer and an audience is still not ours, if it is not. Where
 * `audience` differs, only the key tells an app that has changed it from another app.
 */
export async function whyForeign(
  login: Login,
  secret: string,
  { audiences: ours }: LoginPolicy,
  isOurToken: (accessToken: string) => Promise<unknown>,
): Promise<string | undefined> {
  const theirs = (login.lastApp ?? login).audiences;
  const hasAdded = ours.some((name) => !theirs.includes(name));
  const hasRemoved = theirs.some((name) => !ours.includes(name));
  const proof = login.keyProof ?? (hasAdded || hasRemoved ? login.lastApp?.keyProof : undefined);
  if (proof !== undefined) {
    return (await isOurToken(tokenInKeyProof(proof, secret))) ? undefined : OTHER_KEY;
  }
  // A record from before 0.3.0 has no proof. It follows a change that only adds or only removes.
  return hasAdded && hasRemoved ? OTHER_AUDIENCE : undefined;
}
