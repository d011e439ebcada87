import { createHmac, createSecretKey, timingSafeEqual, type KeyObject } from 'node:crypto';
import { JwtError } from '../base/errors';
import { EXPOSE_HEADERS, exposing } from '../http/challenge';
import type { Outgoing } from '../http/exchange';
import { CLOCK_SKEW } from './refusals';

const NONCE_HEADER = 'DPoP-Nonce';
const FORMAT = /^(\d{1,15})\.([\w-]{43})$/;

/** A nonce is a time in milliseconds and its MAC, so any instance with the key can check it. */
export class Nonces {
  readonly #key: KeyObject;

  constructor(
    secret: string | Uint8Array,
    private readonly maxAge: number,
  ) {
    this.#key = createSecretKey(Buffer.from(secret));
  }

  /** Throws unless the nonce was made with this key and is recent. Times are in seconds. */
  check(nonce: unknown, now: number, outgoing: Outgoing): void {
    const age = now - this.#timeOf(nonce);
    if (!(age >= -CLOCK_SKEW && age < this.maxAge)) {
      const detail =
        nonce === undefined
          ? 'The proof has no "nonce".'
          : 'The proof\'s "nonce" is too old, or was not made with this `nonceKey`.';
      throw new JwtError('nonce_required', {
        detail,
        headers: { [NONCE_HEADER]: this.#issue(now) },
      });
    }
    // Sends the next nonce early, so that an active client is not refused when this nonce expires.
    if (age >= this.maxAge / 2 && outgoing.canSetHeaders()) {
      outgoing.setHeader(NONCE_HEADER, this.#issue(now));
      outgoing.setHeader(EXPOSE_HEADERS, exposing(outgoing, NONCE_HEADER));
      outgoing.cacheByDefault('no-store');
    }
  }

  #issue(now: number): string {
    const time = String(Math.floor(now * 1000));
    return `${time}.${this.#mac(time)}`;
  }

  /** When the nonce was issued, in seconds, or NaN if it was not made with this key. */
  #timeOf(nonce: unknown): number {
    const [, time, mac] = (typeof nonce === 'string' && FORMAT.exec(nonce)) || [];
    if (time === undefined) return NaN;
    const isOurs = timingSafeEqual(Buffer.from(mac as string), Buffer.from(this.#mac(time)));
    return isOurs ? Number(time) / 1000 : NaN;
  }

  /**
   * The MAC of a nonce's time. Its input has spaces and a token's signing input never does, so a
   * nonce cannot serve as a token's signature, even if both use one secret.
   */
  #mac(time: string): string {
    return createHmac('sha256', this.#key).update(`DPoP nonce ${time}`).digest('base64url');
  }
}
