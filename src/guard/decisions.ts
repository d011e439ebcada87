import { Channel, type Publish } from '../base/channels';
import { JwtError, type JwtErrorCode } from '../base/errors';
import { isText } from '../base/values';
import type { Verified } from '../token/verify/verify-token';
import type { DebugEvent } from './debug';

/** A message of the diagnostics channel `jwtgate:request`: one decision on one request. */
export interface RequestMessage {
  /**
   * Who decided. A request gets one message from its guard, and one from each route rule that runs.
   */
  by: 'guard' | 'rule';
  /** The decision, with the same meanings as in a {@link DebugEvent}. */
  outcome: DebugEvent['outcome'];
  /** The code of the `JwtError`, if there was one. */
  code: JwtErrorCode | undefined;
  /** The `iss` claim of a token that has been verified. A forged token cannot choose this value. */
  issuer: string | undefined;
  /** How long the decision took, in milliseconds. */
  duration: number;
}

export const DECISIONS = new Channel<RequestMessage>('jwtgate:request');

/** `why` is what was thrown, if anything was. */
export function describeDecision(
  by: RequestMessage['by'],
  outcome: RequestMessage['outcome'],
  verified: Verified | undefined,
  why?: unknown,
): Parameters<Publish<RequestMessage>>[0] {
  const iss = verified?.parsed.claims.iss;
  const code = why instanceof JwtError ? why.code : undefined;
  return { by, outcome, code, issuer: isText(iss) ? iss : undefined };
}
