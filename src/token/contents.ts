import { copyJson } from './json';
import type { JsonCodec, JwtHeader, UnverifiedToken } from './types';

/**
 * What a token says. Requests share it through the cache, so `header` and `claims` are for our
 * own checks alone: the app's code only ever gets copies.
 */
export class Contents {
  constructor(
    readonly header: Readonly<JwtHeader>,
    readonly claims: Readonly<Record<string, unknown>>,
    /** A custom parser may build objects that only it can copy, from the text. */
    readonly source?: { json: JsonCodec; text: string },
  ) {}

  copyClaims(): Record<string, unknown> {
    const { source } = this;
    return source ? (source.json.parse(source.text) as typeof this.claims) : copyJson(this.claims);
  }

  copy(): UnverifiedToken {
    return { header: copyJson(this.header), claims: this.copyClaims() };
  }
}
