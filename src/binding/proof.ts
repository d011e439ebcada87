import type { IncomingMessage } from 'node:http';
import type { JwtError } from '../base/errors';
import { isObject, isText, own, typeName } from '../base/values';
import { headersOf } from '../http/requests';
import { createCompactDecoder, type DecodedToken } from '../token/compact';
import { mediaType } from '../token/media-types';
import { badProof } from './refusals';

/** Leaves room for the largest real proof, which uses ML-DSA-87 and has about 11,300 characters. */
const MAX_PROOF_LENGTH = 12_288;

/** A DPoP proof that is well formed. Nothing in it is verified. */
export interface Proof extends Omit<DecodedToken, 'parsed'> {
  text: string;
  alg: string;
  jwk: Record<string, unknown>;
  jti: string;
  htm: string;
  htu: string;
  ath: string;
  iat: number;
  nbf: number;
  exp: number;
  nonce: unknown;
}

const decodeCompact = createCompactDecoder({ allowNumericIds: true });

function findProof(req: IncomingMessage): string {
  const text = headersOf(req).dpop;
  if (!text) {
    throw badProof(
      req.method === ''
        ? 'The token is bound to a DPoP key. Give verifyToken the request that has its proof.'
        : 'The request has no DPoP header.',
    );
  }
  // Node and Fetch both join a repeated header with a comma.
  if (typeof text !== 'string' || text.includes(','))
    throw badProof('The DPoP header is repeated.');
  if (text.length <= MAX_PROOF_LENGTH) return text;
  throw badProof(
    `The proof has ${text.length} characters, but may have ${MAX_PROOF_LENGTH} at most.`,
  );
}

function decodeProof(text: string): DecodedToken {
  // Checks the shape first, since the decoder suggests cures that suit only access tokens.
  if (!/^[\w-]+\.[\w-]+\.[\w-]+$/.test(text)) {
    throw badProof('The proof is not a signed JWT: three parts in unpadded base64url.');
  }
  try {
    return decodeCompact(text);
  } catch (thrown) {
    throw badProof(`The proof is malformed. ${(thrown as JwtError).detail}`);
  }
}

function textClaim(claims: object, name: string): string {
  const value = own(claims, name);
  if (isText(value)) return value;
  throw badProof(`The proof's "${name}" must be text, but is ${typeName(value)}.`);
}

function timeClaim(claims: object, name: string, otherwise?: number): number {
  const value = own(claims, name);
  if (Number.isFinite(value)) return value as number;
  if (value === undefined && otherwise !== undefined) return otherwise;
  throw badProof(`The proof's "${name}" must be a time in seconds, but is ${typeName(value)}.`);
}

export function readProof(req: IncomingMessage): Proof {
  const text = findProof(req);
  const { parsed, signingInput, signature } = decodeProof(text);
  const { header, claims } = parsed;
  if (mediaType(header.typ ?? '') !== 'dpop+jwt')
    throw badProof('The proof\'s "typ" is not "dpop+jwt".');
  const jwk = own(header, 'jwk');
  if (!isObject(jwk)) throw badProof(`The proof's "jwk" is ${typeName(jwk)}, not a key.`);
  return {
    text,
    signingInput,
    signature,
    alg: header.alg,
    jwk,
    jti: textClaim(claims, 'jti'),
    htm: textClaim(claims, 'htm'),
    htu: textClaim(claims, 'htu'),
    ath: textClaim(claims, 'ath'),
    iat: timeClaim(claims, 'iat'),
    nbf: timeClaim(claims, 'nbf', -Infinity),
    exp: timeClaim(claims, 'exp', Infinity),
    nonce: own(claims, 'nonce'),
  };
}
