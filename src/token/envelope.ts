import { ConfigError } from '../errors';
import type { MaybePromise } from '../maybe-async';
import { expecting, isFunction, type Check } from '../options';
import { isObject, toList } from '../values';
import { createCompactDecoder, malformed, readContents } from './compact';
import type { DecodedToken, Format } from './compact';
import { unsafeNoSignature } from './signing-method';
import type { JwtHeader } from './types';

/** What `encrypter` from `jwtgate/jwe` returns. */
export interface Encrypter {
  readonly hasSharedKey: boolean;
  encrypt(plaintext: string, header: Record<string, unknown>): Promise<string>;
}

/** What `decrypter` from `jwtgate/jwe` returns. */
export interface Decrypter {
  readonly hasSharedKey: boolean;
  decrypt(token: string): Promise<{ header: JwtHeader; plaintext: Buffer }>;
}

export const envelopeCheck: Check = (value, name) => {
  const expected = `the result of ${name}er({ ... }) from jwtgate/jwe`;
  expecting(expected, () => isObject(value) && isFunction(value[name]))(value, name);
};

/**
 * Whether encryption stands in for a signature. A `key` that is present but unset counts as a
 * wish to sign, so a missing variable cannot switch signatures off.
 */
export function isEncryptedOnly(options: { encrypt?: unknown; decrypt?: unknown }): boolean {
  const isEncrypted = options.encrypt !== undefined || options.decrypt !== undefined;
  return isEncrypted && !['key', 'algorithm', 'issuers'].some((name) => name in options);
}

export function refuseForgeable(
  algorithm: unknown,
  envelope: Encrypter | Decrypter | undefined,
): void {
  const isUnsigned = algorithm === undefined || toList(algorithm).includes(unsafeNoSignature);
  if (envelope && !envelope.hasSharedKey && isUnsigned) {
    throw new ConfigError(
      'Anyone can encrypt to a public key, so these tokens must be signed as well. ' +
        'Add a signing `key` and `algorithm`.',
    );
  }
}

/** Builds the step from text to a decoded token: through `decrypt`, if that is set. */
export function createDecoder(
  options: Format & { decrypt?: Decrypter },
): (token: string) => MaybePromise<DecodedToken> {
  const { decrypt, json } = options;
  const decodeSigned = createCompactDecoder(options);
  if (!decrypt) return decodeSigned;
  const isSigned = !isEncryptedOnly(options);

  return async (token) => {
    if (token.split('.').length !== 5) {
      throw malformed('The token is not encrypted (a JWE has five parts), but `decrypt` is set.');
    }
    const { header, plaintext } = await decrypt.decrypt(token);
    if (isSigned) return decodeSigned(plaintext.toString());
    const contents = readContents(header, plaintext, json);
    return { contents, signingInput: '', signature: Buffer.alloc(0) };
  };
}
