import { hash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { formatTime } from '../base/clock';
import { toSeconds } from '../base/duration';
import { andThen, runSteps, type MaybePromise, type Step } from '../base/maybe-async';
import { quote } from '../base/text';
import type { Outgoing } from '../http/exchange';
import { RequestNote } from '../http/request-state';
import { verifySignature } from '../keys/algorithms/signatures';
import type { Algorithm } from '../keys/algorithms/signing';
import { memoryStore } from '../stores/memory';
import { Nonces } from './nonces';
import type { DpopOptions } from './options';
import { readProof, type Proof } from './proof';
import { proofAlgorithms, ProofKeys } from './proof-keys';
import { createUrlCheck, type UrlCheck } from './proof-url';
import { badProof, CLOCK_SKEW } from './refusals';
import { UsedProofs } from './used-proofs';

/** The DPoP settings of one guard, and its check of a request's proof. */
export interface Dpop {
  isRequired: boolean;
  algorithms: readonly string[];
  /** Throws unless the request has an unused proof for `token`, signed by the key `jkt`. */
  prove(jkt: string, token: string, req: IncomingMessage, outgoing: Outgoing): MaybePromise<void>;
}

interface DpopSettings {
  algorithms: readonly Algorithm[];
  maxAge: number;
  checkUrl: UrlCheck;
  keys: ProofKeys;
  nonces: Nonces | undefined;
  used: UsedProofs;
}

interface ProofCheck {
  settings: DpopSettings;
  proof: Proof;
  jkt: string;
  token: string;
  req: IncomingMessage;
  outgoing: Outgoing;
  /** In seconds. */
  now: number;
}

/**
 * The checks of RFC 9449 §4.3 for a well-formed proof. The cheap checks come first, and the only
 * write to the store comes last.
 */
const STEPS: readonly Step<ProofCheck>[] = [
  checkTarget,
  checkTokenHash,
  checkTime,
  checkSignature,
  checkNonce,
  useUp,
];

function checkTarget({ settings, proof: { htm, htu }, req }: ProofCheck): void {
  if (htm !== req.method) {
    throw badProof(
      `The proof's "htm" is ${quote(htm)}, but the method is ${quote(String(req.method))}.`,
    );
  }
  settings.checkUrl(htu, req);
}

function checkTokenHash({ proof, token }: ProofCheck): void {
  if (proof.ath === hash('sha256', token, 'base64url')) return;
  throw badProof('The proof\'s "ath" is not the hash of this token.');
}

function checkTime({ settings: { maxAge }, proof: { iat, nbf, exp }, now }: ProofCheck): void {
  const from = Math.max(iat, nbf) - CLOCK_SKEW;
  const until = Math.min(iat + maxAge, exp);
  if (from <= now && now < until) return;
  throw badProof(
    `The proof is valid from ${formatTime(from)} until ${formatTime(until)}, but the time is ` +
      `${formatTime(now)}. If the proof is new, the client's clock is wrong.`,
  );
}

function checkSignature({ settings, proof, jkt }: ProofCheck): MaybePromise<void> {
  const algorithm = settings.algorithms.find(({ name }) => name === proof.alg);
  if (!algorithm) {
    throw badProof(
      `The proof's "alg" is ${quote(proof.alg)}, which \`dpop.algorithm\` does not allow.`,
    );
  }
  const key = settings.keys.read(proof.jwk, jkt, algorithm);
  return andThen(verifySignature(algorithm, key, proof.signingInput, proof.signature), (isGood) => {
    if (!isGood) throw badProof('The signature of the proof does not match its "jwk".');
  });
}

function checkNonce({ settings, proof, now, outgoing }: ProofCheck): void {
  settings.nonces?.check(proof.nonce, now, outgoing);
}

function useUp({ settings, proof, jkt, req, now }: ProofCheck): MaybePromise<void> {
  return settings.used.add(jkt, proof.jti, now - proof.iat, req);
}

export function createDpop(options: DpopOptions, clock: () => number): Dpop {
  const { baseUrl, required = false, nonceKey, store = memoryStore() } = options;
  const maxAge = toSeconds(options.maxAge ?? '5m');
  const settings: DpopSettings = {
    algorithms: proofAlgorithms(options.algorithm),
    maxAge,
    checkUrl: createUrlCheck(baseUrl),
    keys: new ProofKeys(),
    nonces: nonceKey === undefined ? undefined : new Nonces(nonceKey, maxAge),
    used: new UsedProofs(store, maxAge),
  };
  // The requests whose proof has passed. An app may verify one request again for as long as its
  // socket is open, even after the proof has expired.
  const proven = new RequestNote<string>();

  return {
    isRequired: required,
    algorithms: settings.algorithms.map(({ name }) => name),
    prove(jkt, token, req, outgoing) {
      const proof = readProof(req);
      const subject = `${jkt} ${token} ${proof.text}`;
      if (proven.get(req) === subject) return;
      const check = { settings, proof, jkt, token, req, outgoing, now: clock() / 1000 };
      return andThen(runSteps(STEPS, check), () => proven.set(req, subject));
    },
  };
}
