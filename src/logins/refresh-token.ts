import { createHash, createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { JwtError } from '../base/errors';
import type { Login } from './record';

// "r1_", the login's id, its secret, a MAC and a counter. The store has only the secret's hash,
// so a dump gives no token; the client lacks the MAC's salt, so an old token gives no new one.
const FORMAT = /^r1_([\w-]{32})([\w-]{43})([\w-]{43})(0|[1-9]\d{0,14})$/;

export interface RefreshToken {
  id: string;
  secret: string;
  mac: string;
  counter: number;
}

export function refreshInvalid(detail: string): JwtError {
  return new JwtError('refresh_invalid', { detail });
}

export function randomSecret(): string {
  return randomBytes(32).toString('base64url');
}

export function hashSecret(secret: string): string {
  return createHash('sha256').update(secret).digest('base64url');
}

function macOf({ salt }: Login, secret: string, counter: number): string {
  return createHmac('sha256', salt).update(`${secret}.${counter}`).digest('base64url');
}

export function currentToken(login: Login, secret: string): string {
  return `r1_${login.id}${secret}${macOf(login, secret, login.counter)}${login.counter}`;
}

/** Proves that the current tokens come from the server itself. No client can make this value. */
export function unsentMark(login: Login): string {
  return macOf(login, 'unsent', login.counter);
}

export function parseRefreshToken(text: string): RefreshToken | undefined {
  const [, id, secret = '', mac = '', counter] = FORMAT.exec(text) ?? [];
  return id === undefined ? undefined : { id, secret, mac, counter: Number(counter) };
}

/** Whether this login ever issued the token, be it the current one or not. */
export function isGenuine({ secret, mac, counter }: RefreshToken, login: Login): boolean {
  const presented = Buffer.from(hashSecret(secret) + mac);
  return timingSafeEqual(presented, Buffer.from(login.secretHash + macOf(login, secret, counter)));
}

export function findRefreshTokens(text: string): string[] {
  return (text.match(/r1_[\w-]+/g) ?? []).filter((word) => parseRefreshToken(word));
}
