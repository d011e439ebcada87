import { isUtf8 } from 'node:buffer';
import { JwtError } from '../base/errors';
import { isObject, typeName } from '../base/values';
import { isNumericId } from './claim-types';
import { ParsedToken } from './parsed-token';
import { isTooDeep, MAX_DEPTH } from './json';
import type { JsonCodec, JwtHeader, UnverifiedToken } from './types';

export const DEFAULT_MAX_TOKEN_LENGTH = 16_384;

export interface Format {
  allowPadding?: boolean | undefined;
  allowNumericIds?: boolean | undefined;
  json?: JsonCodec | undefined;
}

export interface DecodedToken {
  parsed: ParsedToken;
  signingInput: string;
  signature: Buffer;
}

export function malformed(detail: string): JwtError {
  return new JwtError('token_malformed', { detail });
}

export function checkSize(token: unknown, maxLength = DEFAULT_MAX_TOKEN_LENGTH): void {
  if (token === undefined || token === null || token === '') {
    throw new JwtError('token_missing', { detail: `The token is ${typeName(token)}.` });
  }
  if (typeof token !== 'string') throw malformed(`The token is ${typeName(token)}, not a string.`);
  if (token.length > maxLength) {
    const detail = `The token has ${token.length} characters; maxTokenLength is ${maxLength}.`;
    throw new JwtError('token_too_large', { detail });
  }
}

function withoutPadding(part: string): string {
  const unpadded = part.length % 4 === 0 ? part.replace(/={1,2}$/, '') : part;
  return unpadded.replaceAll('+', '-').replaceAll('/', '_');
}

/**
 * Decodes one part of a token, and refuses any spelling but canonical base64url. It encodes the
 * bytes again to compare, because Node's decoder skips characters that it cannot read.
 */
export function decodePart(part: string, name: string, allowPadding = false): Buffer {
  const bytes = Buffer.from(part, 'base64url');
  const canonical = bytes.toString('base64url');
  if (canonical === part) return bytes;
  const isPadded = canonical === withoutPadding(part);
  if (isPadded && allowPadding) return bytes;
  throw malformed(
    isPadded
      ? `The ${name} is padded or standard base64. If the issuer writes it so, set allowPadding.`
      : `The ${name} is not base64url. Look for quotes, spaces or a second "Bearer" in the token.`,
  );
}

function toText(bytes: Buffer, name: string): string {
  const text = bytes.toString();
  if (text.includes('\ufffd') && !isUtf8(bytes)) throw malformed(`The ${name} is not UTF-8.`);
  return text;
}

function parseObject(text: string, name: string, json: JsonCodec): Record<string, unknown> {
  let value: unknown;
  try {
    value = json.parse(text);
  } catch {
    // Drop the parser's own message, because it would quote the token.
    throw malformed(`The ${name} is not JSON.`);
  }
  if (!isObject(value)) throw malformed(`The ${name} is ${typeName(value)}, not a JSON object.`);
  if (isTooDeep(value)) throw malformed(`The ${name} is nested more than ${MAX_DEPTH} deep.`);
  return value;
}

export function decodeHeader(part: string, format: Format = {}): JwtHeader {
  const text = toText(decodePart(part, 'header', format.allowPadding), 'header');
  const header = parseObject(text, 'header', JSON);
  // Treat null as absent: some issuers write null for a parameter that they do not use.
  if (header.kid === null) delete header.kid;
  if (header.x5t === null) delete header.x5t;
  if (header.typ === null) delete header.typ;
  if (isNumericId(header.kid)) {
    if (!format.allowNumericIds) {
      throw malformed('The "kid" header is a number. For a signed token, set allowNumericIds.');
    }
    header.kid = String(header.kid);
  }
  const { alg, kid = '', typ = '', crit } = header;
  if (typeof alg !== 'string') throw malformed('The header has no "alg" string.');
  if (typeof kid !== 'string') throw malformed('The "kid" header is not a string.');
  if (typeof typ !== 'string') throw malformed('The "typ" header is not a string.');
  if (crit !== undefined)
    throw malformed(
      'The "crit" header demands JWT extensions, but jwtgate supports none. The issuer must leave it out.',
    );
  return header as JwtHeader;
}

export function parsePayload(header: JwtHeader, payload: Buffer, json?: JsonCodec): ParsedToken {
  const text = toText(payload, 'payload');
  return new ParsedToken(
    header,
    parseObject(text, 'payload', json ?? JSON),
    json && { json, text },
  );
}

function explainParts(token: string): string {
  if (['undefined', 'null', '[object Object]', '[object Promise]'].includes(token)) {
    return `The client sent the text "${token}" in place of a token.`;
  }
  if (token.includes(', ')) return 'The token has a comma in it, as when its header is repeated.';
  const { length } = token.split('.');
  if (length === 1)
    return "The token is opaque: it has no dots, so it is not a JWT. A guard's option `opaque` can check such tokens.";
  if (length === 5) return 'The token has five parts, so it is encrypted (a JWE). Set `decrypt`.';
  return `The token has ${length} parts, but a JWT has three.`;
}

export function createCompactDecoder(format: Format): (token: string) => DecodedToken {
  const { allowPadding, json } = format;
  // Keep the last decoded header, because an issuer writes the same header on every token.
  let last: { text: string; header: JwtHeader } | undefined;

  return (token) => {
    const headerEnd = token.indexOf('.');
    const payloadEnd = token.indexOf('.', headerEnd + 1);
    if (payloadEnd === -1 || token.includes('.', payloadEnd + 1)) {
      throw malformed(explainParts(token));
    }
    const text = token.slice(0, headerEnd);
    if (last?.text !== text) {
      // Copy the text, because a slice would keep the whole token in memory.
      last = { header: decodeHeader(text, format), text: Buffer.from(text).toString() };
    }
    const { header } = last;
    const payload = decodePart(token.slice(headerEnd + 1, payloadEnd), 'payload', allowPadding);
    return {
      parsed: parsePayload(header, payload, json),
      signingInput: token.slice(0, payloadEnd),
      signature: decodePart(token.slice(payloadEnd + 1), 'signature', allowPadding),
    };
  };
}

/**
 * Returns a token's header and claims without verifying the token. It checks neither the signature
 * nor the expiry, so never use the result to decide who a user is or what they may do. It throws a
 * {@link JwtError} if the token is missing, too long, encrypted or not a well-formed JWT.
 * @example
 * ```ts
 * import { decodeUnverified } from 'jwtgate';
 *
 * function logKeyId(token: string) {
 *   const { header } = decodeUnverified(token);
 *   console.log('The token names the key', header.kid);
 * }
 * ```
 */
export function decodeUnverified(token: string): UnverifiedToken {
  checkSize(token);
  return createCompactDecoder({ allowNumericIds: true })(token).parsed.copy();
}
