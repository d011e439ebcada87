import type { IncomingMessage } from 'node:http';
import { createClock } from '../clock';
import { checkOptions } from '../options';
import { isEncryptedOnly, refuseForgeable } from './envelope';
import { checkPlainClaims, claimsFrom, mergeClaims, stringifyClaims } from './payload';
import { createSeal, type Draft } from './seal';
import { OVERRIDE_CHECKS, SIGNER_CHECKS } from './signer-options';
import type { SignerOptions, SignOverrides } from './signer-options';
import type { Claims } from './types';

export const DEFAULT_LIFETIME = '15m';

export interface Issued {
  token: string;
  claims: Claims;
  /** Seconds until `exp`, if there is one. */
  expiresIn: number | undefined;
}

export type Issue = (
  claims: Claims,
  overrides?: SignOverrides,
  req?: IncomingMessage,
) => Promise<Issued>;

function headerFrom({ header, keyId }: SignOverrides): Record<string, unknown> {
  return keyId === undefined ? { ...header } : { ...header, kid: keyId };
}

export function createIssue(options: SignerOptions): Issue {
  const { encrypt, json, expiresIn = DEFAULT_LIFETIME } = options;
  refuseForgeable(options.algorithm, encrypt);
  const seal = isEncryptedOnly(options) ? undefined : createSeal(options);
  const clock = createClock(options.now);
  const defaultClaims = claimsFrom({ ...options, expiresIn });
  const defaultHeader = { typ: 'JWT', ...headerFrom(options) };

  return async (given, overrides, req) => {
    const now = Math.floor(clock() / 1000);
    const overriding = overrides ? claimsFrom(overrides)(now) : {};
    const claims = mergeClaims(now, defaultClaims(now), given, overriding);
    const header = overrides ? { ...defaultHeader, ...headerFrom(overrides) } : defaultHeader;
    const draft: Draft = { header, claims, payload: stringifyClaims(claims, json) };

    const inner = seal ? await seal(draft, req) : draft.payload;
    const token = encrypt ? await encrypt.encrypt(inner, seal ? { cty: 'JWT' } : header) : inner;
    return { token, claims, expiresIn: claims.exp === undefined ? undefined : claims.exp - now };
  };
}

/**
 * Makes a function that signs claims, adding `iat`, `exp` and a random `jti`.
 * @example const token = await createSigner({ key: secret, algorithm: 'HS256' })({ sub: 'ada' });
 */
export function createSigner(
  options: SignerOptions,
): (claims: object, overrides?: SignOverrides) => Promise<string> {
  checkOptions('createSigner', options, SIGNER_CHECKS);
  const issue = createIssue(options);
  return async (claims, overrides) => {
    if (overrides !== undefined) checkOptions('sign', overrides, OVERRIDE_CHECKS);
    return (await issue(checkPlainClaims(claims, 'The claims'), overrides)).token;
  };
}
