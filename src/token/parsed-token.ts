import type { Failure } from './claim-failure';
import { findWrongTypes } from './claim-types';
import { copyJson, copyObject, nestedNames } from './json';
import type { JsonCodec, JwtHeader, UnverifiedToken } from './types';

/** Stands in for the header of an opaque token. A JWT that copies it does not get this object. */
export const OPAQUE_HEADER: Readonly<JwtHeader> = { alg: 'opaque' };

/**
 * A token's decoded header and claims. Requests share it through the cache, so only jwtgate's
 * checks may read `header` and `claims`. The app's code always gets copies.
 */
export class ParsedToken {
  /** The claims of the wrong type. They are reported only after the signature has passed. */
  readonly wrongTypes: readonly Failure[];
  /** The token's `aud`, if no `audience` option applied to it. The audience warning reads this. */
  uncheckedAudience: string | readonly string[] | undefined;
  /** The names of the claims that need a deep copy. They are found once, to keep copies cheap. */
  readonly #nestedClaims: readonly string[];

  constructor(
    readonly header: Readonly<JwtHeader>,
    readonly claims: Readonly<Record<string, unknown>>,
    /** The claims' text and the `json` codec. Only parsing again can copy a codec's objects. */
    readonly source?: { json: JsonCodec; text: string },
  ) {
    this.wrongTypes = findWrongTypes(claims);
    this.#nestedClaims = nestedNames(claims);
  }

  /** Whether the claims come from a guard's `opaque` function. Such claims belong to no login. */
  get isOpaque(): boolean {
    return this.header === OPAQUE_HEADER;
  }

  copyClaims(): Record<string, unknown> {
    const { source, claims } = this;
    if (source) return source.json.parse(source.text) as typeof claims;
    return copyObject(claims, this.#nestedClaims);
  }

  copy(): UnverifiedToken {
    return { header: copyJson(this.header), claims: this.copyClaims() };
  }
}
