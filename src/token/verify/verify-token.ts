import type { IncomingMessage } from 'node:http';
import { andThen, runSteps, type MaybePromise, type Step } from '../../base/maybe-async';
import type { Candidates } from '../../keys/types';
import type { TokenCache } from './cache';
import { runCallbacks } from './callbacks';
import { checkSize, type DecodedToken } from '../compact';
import type { ParsedToken } from '../parsed-token';
import type { ClaimPolicy, Policy, PolicyFinder } from './issuer-policy';
import { findSigningKey, type SignatureCheck } from './signature-check';

/** A token that has passed, with this request's own copy of the claims for the app. */
export interface Verified {
  parsed: ParsedToken;
  claims: unknown;
  /** The rules by which it passed. */
  policy: ClaimPolicy;
  /** What the guard's `scopesOf` has granted, if the guard has that option. */
  scopes?: readonly string[];
  /** Throws if the key that verified a JWT has been withdrawn since. */
  checkKeyAgain?(req: IncomingMessage): MaybePromise<unknown>;
}

/** Throws or rejects for a refusal. It is synchronous unless one of its steps is not. */
export type VerifyToken = (token: string, req?: IncomingMessage) => MaybePromise<Verified>;

/** A verifier's options, resolved once. */
export interface VerifierSettings {
  maxTokenLength: number | undefined;
  decode: (token: string) => MaybePromise<DecodedToken>;
  policyFor: PolicyFinder;
  cache: TokenCache | undefined;
}

/** What is known of one token. Each field marked `!` is set by a step before any that reads it. */
class Verification {
  parsed!: ParsedToken;
  /** The decoded token. It is unset if the token was found in the cache. */
  decoded: DecodedToken | undefined;
  /** The key that the cache says once verified this very token. */
  rememberedKey: object | undefined;
  policy!: Policy;
  signature!: SignatureCheck;
  candidates!: Candidates<object>;
  /** The key that verified the signature in this call. It is unset if the cache was trusted. */
  verifiedBy: object | undefined;
  claims: unknown;

  constructor(
    readonly settings: VerifierSettings,
    readonly token: string,
    public req: IncomingMessage | undefined,
  ) {}

  checkKeyAgain(req: IncomingMessage): MaybePromise<unknown> {
    // The app's own method would have to verify again, which may be a paid call of a KMS.
    if (this.signature.caching === 'never') return undefined;
    this.req = req;
    this.rememberedKey = this.verifiedBy ?? this.rememberedKey;
    return runSteps([findKeys, checkSignature], this);
  }
}

/** The whole path of a token. A step refuses by throwing. */
const STEPS: readonly Step<Verification>[] = [
  decode,
  pinAlgorithm,
  findKeys,
  checkSignature,
  checkClaims,
  checkWithApp,
];

function decode(state: Verification): MaybePromise<void> {
  const { settings, token } = state;
  checkSize(token, settings.maxTokenLength);
  const known = settings.cache?.find(token);
  if (known) {
    state.parsed = known.parsed;
    state.rememberedKey = known.verifiedBy;
    return;
  }
  return andThen(settings.decode(token), (decoded) => {
    state.decoded = decoded;
    state.parsed = decoded.parsed;
  });
}

function pinAlgorithm(state: Verification): MaybePromise<void> {
  return andThen(state.settings.policyFor(state.parsed), (policy) => {
    state.policy = policy;
    state.signature = policy.signatureCheckFor(state.parsed.header);
  });
}

function findKeys(state: Verification): MaybePromise<void> {
  return andThen(state.signature.keysFor(state.parsed, state.req), (candidates) => {
    state.candidates = candidates;
  });
}

function checkSignature(state: Verification): MaybePromise<void> {
  const { settings, token, signature, candidates, rememberedKey } = state;
  // Skip the check for a cached token, but only if its key is still among this request's keys.
  if (rememberedKey && candidates.keys.includes(rememberedKey)) return;
  const signer = andThen(state.decoded ?? settings.decode(token), (decoded) =>
    findSigningKey(signature, decoded, candidates),
  );
  return andThen(signer, (key) => {
    state.verifiedBy = key;
  });
}

function checkClaims(state: Verification): MaybePromise<void> {
  return state.policy.checkClaims(state.parsed);
}

function checkWithApp(state: Verification): MaybePromise<void> {
  return andThen(runCallbacks(state.policy.callbacks, state.parsed, state.req), (claims) => {
    state.claims = claims;
    remember(state);
  });
}

function remember({
  settings: { cache },
  token,
  signature,
  parsed,
  verifiedBy,
}: Verification): void {
  if (!cache || !verifiedBy || signature.caching === 'never') return;
  if (signature.caching === 'at once' || cache.hasSeen(token)) cache.add(token, parsed, verifiedBy);
}

export function verifyToken(
  settings: VerifierSettings,
  token: string,
  req: IncomingMessage | undefined,
): MaybePromise<Verified> {
  return runSteps(STEPS, new Verification(settings, token, req));
}
