import type { IncomingMessage } from 'node:http';
import type { Presentation } from '../binding/binding';
import type { Exchange, Outgoing } from '../http/exchange';
import type { Verified } from '../token/verify/verify-token';
import { DECISIONS, describeDecision } from './decisions';
import type { GuardSettings, RefusedToken } from './settings';

/** What becomes of a request that is not refused. */
type Outcome = 'passed' | 'anonymous' | 'answered';

/** What is known of one request so far. */
export class RequestCheck {
  outcome: Outcome = 'passed';
  /** For `debug`: a sentence, or the refusal that was ignored. */
  why: unknown = 'The token is valid.';
  token: string | undefined;
  /** The new access token, if this request has renewed its cookies. */
  renewed: string | undefined;
  /** Where the token came from. Unset until the guard has begun to look for a token. */
  source: Presentation['source'];
  refused: RefusedToken | undefined;
  verified: Verified | undefined;
  user: unknown;
  readonly req: IncomingMessage;
  readonly outgoing: Outgoing;
  private readonly toChannel = DECISIONS.begin();

  constructor(
    readonly guard: GuardSettings,
    readonly exchange: Exchange,
  ) {
    this.req = exchange.request;
    this.outgoing = exchange.outgoing;
  }

  get isExempt(): boolean {
    return this.source === undefined;
  }

  /** Notes that the token failed. The request is not refused yet, since a renewal may follow. */
  refuseToken(thrown: unknown): void {
    this.refused = { token: this.renewed ?? (this.token as string), thrown };
    this.verified = undefined;
  }

  publish(outcome: Outcome | 'refused', why: unknown): void {
    this.toChannel?.(describeDecision('guard', outcome, this.verified, why));
  }

  /** Ends the check with no claims, even if the token verified before a later step failed. */
  end(outcome: 'anonymous' | 'answered', why: unknown): void {
    this.outcome = outcome;
    this.why = why;
    this.verified = undefined;
  }
}
