import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import { fetchGlobal } from '../base/fetch-globals';
import { omit } from '../base/values';
import { reasonOf } from '../base/warnings';
import type { Outgoing } from '../http/exchange';
import { haveSameClaims } from '../logins/access-tokens';
import type { LoginWatch } from '../logins/login-watch';
import type { Claims } from '../token/types';
import { refuseRevoked } from '../token/verify/callbacks';
import type { Verified } from '../token/verify/verify-token';
import { findUser } from './check-request';
import type { AuthContext } from './context';
import type { OpaqueTokens } from './opaque-tokens';
import type { GuardSettings } from './settings';

const PERIOD_MS = 30_000;

/** How many checks in a row may fail to give a result. One failure may be a passing outage. */
const MAX_FAILURES = 2;

/** Other runtimes' timers may be plain numbers, which keep no process alive anyway. */
function inBackground(timer: NodeJS.Timeout): NodeJS.Timeout {
  (timer as Partial<NodeJS.Timeout>).unref?.();
  return timer;
}

function toOutage(thrown: unknown): JwtError {
  if (thrown instanceof JwtError) return thrown;
  const detail = `An open connection could not be checked twice in a row: ${reasonOf(thrown)}`;
  const message = 'The login could not be checked. Try again shortly.';
  return new JwtError('store_unavailable', { message, detail, cause: thrown });
}

/** Some providers count down `expires_in` in each answer. */
function steadyClaims({ parsed }: Verified): Claims {
  return omit(parsed.claims, ['expires_in']);
}

/** Keeps checking a request that has passed a guard, for as long as its stream or socket is open. */
export class Watch {
  readonly #controller = new (fetchGlobal('AbortController'))();
  readonly signal: AbortSignal = this.#controller.signal;
  readonly #login: LoginWatch | undefined;
  readonly #period: NodeJS.Timeout;
  #expiry: NodeJS.Timeout | undefined;
  #failures = 0;
  /** The periodic check that has not ended yet. */
  #pending: Promise<void> | undefined;
  #isStopped = false;
  #verified: Verified;
  readonly #token: string | undefined;

  constructor(
    private readonly guard: GuardSettings,
    { verified, token }: Pick<AuthContext, 'token'> & { verified: Verified },
    private readonly req: IncomingMessage,
    onClose: Outgoing['onClose'],
  ) {
    [this.#verified, this.#token] = [verified, token];
    const logins = verified.parsed.isOpaque ? undefined : guard.logins;
    this.#login = logins?.watch(verified.parsed.claims, req, (ended) =>
      ended ? this.#abort(ended) : this.#checkLogin(),
    );
    this.#period = inBackground(setInterval(() => this.#onPeriod(), PERIOD_MS));
    onClose(() => this.#stop());
    if (this.#isStopped) {
      // Nothing will check this request again, so its signal must not look like a yes.
      this.#abort(new JwtError('request_malformed', { message: 'The connection has closed.' }));
      return;
    }
    this.#checkExpiry();
    // Reads the login at once, since it may have ended after the guard checked it.
    if (this.#login) this.#checkLogin();
  }

  /** Runs the checks whose result may have changed since the request passed, and gives the user. */
  async check(): Promise<unknown> {
    await (this.#verified.parsed.isOpaque ? this.#lookUpAgain() : this.#checkRevocation());
    const user = await findUser(this.guard, this.#verified, this.req);
    this.#checkExpiry();
    this.signal.throwIfAborted();
    return user;
  }

  async #checkRevocation(): Promise<void> {
    const { parsed, policy } = this.#verified;
    const { isRevoked } = this.guard.logins ?? policy.callbacks;
    await this.#login?.check();
    // The refresh cookie vouches for such a connection, which a rotation must not close.
    if (!this.#login?.outlivesToken) await this.#verified.checkKeyAgain?.(this.req);
    await refuseRevoked(isRevoked, parsed, this.req);
  }

  /** The route's rules do not run again, so a token whose claims have changed must reconnect. */
  async #lookUpAgain(): Promise<void> {
    const { verify } = this.guard.opaque as OpaqueTokens;
    const latest = await verify(this.#token as string, this.req);
    if (!haveSameClaims(steadyClaims(latest), steadyClaims(this.#verified))) {
      const detail = "The token's claims have changed since the connection was opened.";
      throw new JwtError('token_expired', { detail });
    }
    this.#verified = latest;
  }

  #checkLogin(): void {
    void this.#judge(this.#login?.check());
  }

  #onPeriod(): void {
    if (this.#pending) this.#countFailure(new Error(`no answer within ${PERIOD_MS} ms`));
    this.#checkExpiry();
    if (this.#isStopped) return;
    const pending = this.#judge(this.check().then(() => (this.#failures = 0))).finally(() => {
      if (this.#pending === pending) this.#pending = undefined;
    });
    this.#pending = pending;
  }

  async #judge(check: Promise<unknown> | undefined): Promise<void> {
    try {
      await check;
    } catch (thrown) {
      if (this.#isStopped) return;
      if (thrown instanceof JwtError && thrown.status < 500) this.#abort(thrown);
      else this.#countFailure(thrown);
    }
    this.#checkExpiry();
  }

  #countFailure(thrown: unknown): void {
    if (++this.#failures >= MAX_FAILURES) this.#abort(toOutage(thrown));
  }

  #checkExpiry(): void {
    clearTimeout(this.#expiry);
    if (this.#isStopped || this.#login?.outlivesToken) return;
    const { policy, parsed } = this.#verified;
    const left = policy.expiryOf(parsed.claims) * 1000 - this.guard.clock();
    // A later expiry waits for the next period, so that most connections hold only one timer.
    if (left > PERIOD_MS) return;
    if (left > 0) this.#expiry = inBackground(setTimeout(() => this.#checkExpiry(), left));
    else if (this.#login && this.#login.outlivesToken === undefined) this.#checkLogin();
    else this.#abort(new JwtError('token_expired'));
  }

  #abort(reason: JwtError): void {
    this.#stop();
    this.#controller.abort(reason);
  }

  #stop(): void {
    this.#isStopped = true;
    clearInterval(this.#period);
    clearTimeout(this.#expiry);
    this.#login?.stop();
  }
}
