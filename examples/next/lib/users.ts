// Stands in for your own table of users. The one password is "demo".
import { scrypt, timingSafeEqual } from 'node:crypto';

const USERS = [
  {
    id: 'ada',
    email: 'ada@example.com',
    salt: '1d0f2b2ca3b775beddf5f08bb70b2a12',
    hash: '283a96301c4eb50d67ef35e8b5d5436d269ea4499d5f3208aeb615d968275992',
  },
];

const NOBODY = { salt: '0'.repeat(32), hash: '0'.repeat(64) };

function hashOf(password: string, salt: string): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    scrypt(password.normalize(), salt, 32, { N: 2 ** 14, r: 8, p: 5 }, (error, hash) =>
      error ? reject(error) : resolve(hash),
    );
  });
}

export async function checkPassword(
  email: string,
  password: string,
): Promise<{ id: string } | undefined> {
  const user = USERS.find((one) => one.email === email.trim().toLowerCase());
  // Hash the password for an unknown address too, so that timing cannot reveal who has an account.
  const { salt, hash } = user ?? NOBODY;
  return timingSafeEqual(await hashOf(password, salt), Buffer.from(hash, 'hex')) ? user : undefined;
}
