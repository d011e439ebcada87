import { ConfigError } from '../../base/errors';
import { andThen, findFirst, type MaybePromise } from '../../base/maybe-async';
import { checkOptions } from '../../base/option-checks';
import { quote } from '../../base/text';
import { toList, withoutUndefined } from '../../base/values';
import { claimError, invalid, mismatch } from '../claim-failure';
import { isEncryptedOnly, refuseForgeable } from '../jwe/options';
import type { ParsedToken } from '../parsed-token';
import type { Claims, JwtHeader } from '../types';
import type { Callbacks } from './callbacks';
import { createClaimCheck } from './claim-checks';
import { RULE_CHECKS, type InternalRules, type TokenRules, type VerifierOptions } from './options';
import { pinAlgorithms, provenByDecryption, type SignatureCheck } from './signature-check';
import { createExpiry } from './time-checks';

type PolicyOptions = TokenRules<unknown> &
  InternalRules &
  Pick<VerifierOptions<unknown>, 'issuers' | 'decrypt' | 'allowNumericIds'>;

/** The rules for a token's claims, ready to run. */
export interface ClaimPolicy {
  checkClaims: (parsed: ParsedToken) => MaybePromise<void>;
  expiryOf: (claims: Claims) => number;
  callbacks: Callbacks;
}

/** The rules for one issuer's tokens. */
export interface Policy extends ClaimPolicy {
  signatureCheckFor: (header: JwtHeader) => SignatureCheck;
}

export type PolicyFinder = (parsed: ParsedToken) => MaybePromise<Policy>;

export function createClaimPolicy(rules: PolicyOptions): ClaimPolicy {
  const { customClaims, verifyClaims, isRevoked } = rules;
  return {
    checkClaims: createClaimCheck(rules),
    expiryOf: createExpiry(rules),
    callbacks: { customClaims, verifyClaims, isRevoked },
  };
}

function createPolicy(rules: PolicyOptions): Policy {
  const { key, algorithm, allowWeakKey, allowNumericIds, issuer, audience, decrypt } = rules;
  refuseForgeable(algorithm, decrypt);
  return {
    signatureCheckFor:
      decrypt && isEncryptedOnly(rules)
        ? provenByDecryption(decrypt)
        : pinAlgorithms({ key, algorithm, allowWeakKey, allowNumericIds, issuer, audience }),
    ...createClaimPolicy(rules),
  };
}

/** Picks an entry of `issuers` by the unverified `iss`. Only that entry's keys verify the token. */
function findByIssuer(
  entries: readonly TokenRules<unknown>[],
  shared: PolicyOptions,
): PolicyFinder {
  if (shared.issuer !== undefined) {
    throw new ConfigError(
      '`issuer` cannot be combined with `issuers`. Move it into an entry of `issuers`.',
    );
  }
  const named = new Map<string, Policy>();
  const predicated: { matches: (iss: string) => unknown; policy: Policy }[] = [];
  for (const entry of entries) {
    checkOptions('An entry of `issuers`', entry, RULE_CHECKS);
    const { issuer } = entry;
    if (!issuer) throw new ConfigError('Each entry of `issuers` needs its `issuer`.');
    // An unset key must not fall back on the top-level one, which is another issuer's.
    const ownKey = 'key' in entry ? { key: entry.key } : {};
    const policy = createPolicy({ ...shared, ...withoutUndefined(entry), ...ownKey });
    if (typeof issuer === 'function') predicated.push({ matches: issuer, policy });
    for (const name of typeof issuer === 'function' ? [] : toList(issuer)) {
      if (named.has(name)) throw new ConfigError(`\`issuers\` lists ${quote(name)} twice.`);
      named.set(name, policy);
    }
  }

  const refuse = (iss: string | undefined): never => {
    throw claimError([
      named.size > 0
        ? mismatch('iss', iss, [...named.keys()])
        : invalid('iss', `No entry of \`issuers\` matches the "iss" ${quote(iss ?? '')}.`),
    ]);
  };
  return ({ claims: { iss } }) => {
    if (typeof iss !== 'string') return refuse(undefined);
    return (
      named.get(iss) ??
      andThen(
        findFirst(predicated, ({ matches }) => matches(iss)),
        (entry) => entry?.policy ?? refuse(iss),
      )
    );
  };
}

export function createPolicyFinder(options: PolicyOptions): PolicyFinder {
  if (options.issuers) return findByIssuer(options.issuers, options);
  const policy = createPolicy(options);
  return () => policy;
}
