import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import type { LoginPolicy } from './policy';
import type { Login } from './record';

// Binds a login to the key that signed for it. Only a token can show whether a key from a list, a
// getter or a KMS still verifies, so the login keeps its last access token. That token is encrypted
// with the refresh token's secret, so a dump of the store cannot reveal it.

const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;

const OTHER_KEY =
  'The key that last signed for this login is not in `key`: it is the login of another app or ' +
  'tenant, or that key was dropped. When you rotate keys, keep the old key listed for ' +
  '`refreshExpiresIn`.';
const OTHER_AUDIENCE =
  'The login was made with another `audience`: it is the login of another app, or an audience ' +
  'was replaced. To change an audience, list the old and the new one until the old logins end.';

function keyFrom(secret: string): Buffer {
  return createHmac('sha256', secret).update('keyProof').digest();
}

function toKeyProof(accessToken: string, secret: string): string {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv(CIPHER, keyFrom(secret), iv);
  const encrypted = [cipher.update(Buffer.from(accessToken)), cipher.final()];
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
 * Says why a login with this app's issuer and one of its audiences belongs to another app, if it
 * does. If `audience` differs, only the key can tell another app from this app after a change of
 * `audience`.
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
  // A record from before 0.3.0 has no proof. It is accepted if audiences were only added or only
  // removed.
  return hasAdded && hasRemoved ? OTHER_AUDIENCE : undefined;
}
