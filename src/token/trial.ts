import type { IncomingMessage } from 'node:http';
import { andThen, runSteps, type MaybePromise, type Step } from '../maybe-async';
import { digestOf, type TokenCache } from './cache';
import { runCallbacks } from './callbacks';
import { checkSize, type DecodedToken } from './compact';
import type { Contents } from './contents';
import type { Policy, PolicyFinder } from './policy';
import { findSigner, type Method } from './signature-check';

/** What a verifier works out once, at start-up. */
export interface Setup {
  maxTokenLength: number | undefined;
  decode: (token: string) => MaybePromise<DecodedToken>;
  policyFor: PolicyFinder;
  cache: TokenCache | undefined;
}

/** What is known of one token. Each field marked `!` is set by a step before any that reads it. */
class Trial {
  digest = '';
  contents!: Contents;
  /** Unset while the cache has spared the decoding. */
  decoded: DecodedToken | undefined;
  /** The key that the cache says once verified this very token. */
  rememberedKey: object | undefined;
  policy!: Policy;
  method!: Method;
  keys!: readonly object[];
  /** The key that has verified it just now. */
  verifiedBy: object | undefined;
  claims: unknown;

  constructor(
    readonly setup: Setup,
    readonly token: string,
    readonly req: IncomingMessage | undefined,
  ) {}
}

/** The whole path of a token. A step refuses by throwing. */
const STEPS: readonly Step<Trial>[] = [
  read,
  pinAlgorithm,
  findKeys,
  checkSignature,
  checkClaims,
  askTheApp,
];

function read(trial: Trial): MaybePromise<void> {
  const { setup, token } = trial;
  checkSize(token, setup.maxTokenLength);
  const known = setup.cache?.find((trial.digest = digestOf(token)));
  if (known) {
    trial.contents = known.contents;
    trial.rememberedKey = known.verifiedBy;
    return;
  }
  return andThen(setup.decode(token), (decoded) => {
    trial.decoded = decoded;
    trial.contents = decoded.contents;
  });
}

function pinAlgorithm(trial: Trial): MaybePromise<void> {
  return andThen(trial.setup.policyFor(trial.contents), (policy) => {
    trial.policy = policy;
    trial.method = policy.methodFor(trial.contents.header);
  });
}

function findKeys(trial: Trial): MaybePromise<void> {
  return andThen(trial.method.keysFor(trial.contents, trial.req), (keys) => {
    trial.keys = keys;
  });
}

function checkSignature(trial: Trial): MaybePromise<void> {
  const { setup, token, method, keys, rememberedKey } = trial;
  // The cache counts only while its key is still among those chosen for this request.
  if (rememberedKey && keys.includes(rememberedKey)) return;
  const signer = andThen(trial.decoded ?? setup.decode(token), (decoded) =>
    findSigner(method, decoded, keys),
  );
  return andThen(signer, (key) => {
    trial.verifiedBy = key;
  });
}

function checkClaims(trial: Trial): MaybePromise<void> {
  return trial.policy.checkClaims(trial.contents);
}

function askTheApp(trial: Trial): MaybePromise<void> {
  const { setup, digest, policy, method, contents, verifiedBy } = trial;
  return andThen(runCallbacks(policy.rules, contents, trial.req), (claims) => {
    trial.claims = claims;
    if (verifiedBy && method.isCacheable) setup.cache?.add({ digest, contents, verifiedBy });
  });
}

export function runTrial(
  setup: Setup,
  token: string,
  req: IncomingMessage | undefined,
): MaybePromise<Pick<Trial, 'contents' | 'claims'>> {
  return runSteps(STEPS, new Trial(setup, token, req));
}
