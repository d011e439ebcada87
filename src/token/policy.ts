import { ConfigError } from '../errors';
import { andThen, findFirst, type MaybePromise } from '../maybe-async';
import { checkOptions } from '../options';
import { quote } from '../text';
import { toList, withoutUndefined } from '../values';
import { createClaimCheck } from './claim-checks';
import { claimError, invalid, mismatch } from './claim-failure';
import type { Contents } from './contents';
import { isEncryptedOnly, refuseForgeable } from './envelope';
import { pinMethods, type Method } from './signature-check';
import type { JwtHeader } from './types';
import { RULE_CHECKS, type TokenRules, type VerifierOptions } from './verifier-options';

/** The rules for one issuer's tokens, ready to run. */
export interface Policy {
  rules: TokenRules<unknown>;
  methodFor: (header: JwtHeader) => Method;
  checkClaims: (contents: Contents) => MaybePromise<void>;
}

export type PolicyFinder = (contents: Contents) => MaybePromise<Policy>;

/** Only a holder of the shared key could encrypt the token, so decrypting it was the proof. */
function provenByDecryption(decrypter: object): () => Method {
  const method: Method = { keysFor: () => [decrypter], verify: () => true, isCacheable: true };
  return () => method;
}

function createPolicy(rules: VerifierOptions<unknown>): Policy {
  const { algorithm, decrypt } = rules;
  refuseForgeable(algorithm, decrypt);
  const methodFor =
    decrypt && isEncryptedOnly(rules) ? provenByDecryption(decrypt) : pinMethods(rules);
  return { rules, methodFor, checkClaims: createClaimCheck(rules) };
}

/** The unverified `iss` only picks the entry, whose own keys then decide. */
function findByIssuer(
  entries: readonly TokenRules<unknown>[],
  shared: VerifierOptions<unknown>,
): PolicyFinder {
  if (shared.issuer !== undefined) {
    throw new ConfigError('`issuer` cannot stand beside `issuers`. Move it into an entry.');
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
        : invalid('iss', `No entry of \`issuers\` takes the "iss" ${quote(iss ?? '')}.`),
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

export function createPolicyFinder(options: VerifierOptions<unknown>): PolicyFinder {
  if (options.issuers) return findByIssuer(options.issuers, options);
  const policy = createPolicy(options);
  return () => policy;
}
