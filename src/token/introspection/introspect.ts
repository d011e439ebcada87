import { hash } from 'node:crypto';
import { toMilliseconds } from '../../base/duration';
import { JwtError } from '../../base/errors';
import { checkOptions } from '../../base/option-checks';
import { quote, withoutToken } from '../../base/text';
import { toList, typeName } from '../../base/values';
import { OutageMonitor, reasonOf } from '../../base/warnings';
import { globalFetch, parseConfiguredUrl } from '../../keys/remote/fetch-json';
import { IS_WORKERD } from '../../keys/runtime';
import { claimError, invalid, type Failure } from '../claim-failure';
import { checkSize } from '../compact';
import type { Claims } from '../types';
import { notActive } from '../verify/opaque';
import { AnswerCache } from './answer-cache';
import { CallLimit } from './call-limit';
import { askProvider, type Endpoint, type Introspection } from './endpoint';
import { INTROSPECT_CHECKS, type IntrospectOptions } from './options';

/** Duende IdentityServer writes the last of these. */
const ACCESS_TYPES = ['bearer', 'dpop', 'access_token'];

function unexpected(claim: string, actual: unknown, expected: string): Failure {
  const isQuotable = toList(actual).every((member) => typeof member === 'string');
  const shown = isQuotable ? quote(actual as string) : typeName(actual);
  return invalid(
    claim,
    `The provider says that "${claim}" is ${shown}, but it must be ${expected}. ` +
      'The token may be a refresh token, or be meant for another API.',
  );
}

/** Okta and Hydra call refresh tokens active bearer tokens too, so every sign must fit. */
function findFault(answer: Introspection, audiences: readonly string[]): JwtError | undefined {
  const { active, aud, token_type: type, token_use: use = 'access_token', cnf } = answer;
  if (!active) return notActive('The provider says that the token is not active.');
  const failures: Failure[] = [];
  if (!toList(aud).some((name) => audiences.includes(name as string))) {
    failures.push(unexpected('aud', aud, `one of ${quote(audiences)}`));
  }
  const scheme = typeof type === 'string' ? type.toLowerCase() : '';
  if (!ACCESS_TYPES.includes(scheme)) {
    failures.push(unexpected('token_type', type, `one of ${quote(ACCESS_TYPES)}`));
  }
  if (use !== 'access_token') failures.push(unexpected('token_use', use, '"access_token"'));
  if (scheme === 'dpop' && !(cnf as { jkt?: unknown } | null | undefined)?.jkt) {
    failures.push(
      invalid(
        'cnf',
        'The provider says that the token is bound to a DPoP key, but names no "cnf.jkt".',
      ),
    );
  }
  return failures.length > 0 ? claimError(failures) : undefined;
}

/** Asks a provider about tokens, and no more often than it must. */
class Introspector {
  readonly #cache: AnswerCache;
  /** Tokens that have passed before have a limit of their own, which made-up tokens cannot fill. */
  readonly #limits: Record<'known' | 'unknown', CallLimit>;
  readonly #calls = new Map<string, { askedAt: number; answer: Promise<Introspection> }>();
  readonly #monitor = new OutageMonitor('lookup_unavailable');

  constructor(
    private readonly endpoint: Endpoint,
    private readonly audiences: readonly string[],
    private readonly timeoutMs: number,
    cacheMs: number,
  ) {
    this.#cache = new AnswerCache(cacheMs);
    this.#limits = { known: new CallLimit(timeoutMs), unknown: new CallLimit(timeoutMs) };
  }

  async claimsOf(token: string): Promise<Claims> {
    checkSize(token, Infinity);
    // A provider may answer such text with an error, which would look like an outage.
    if (/[^\x21-\x7e]/.test(token)) throw notActive('The token has a space, or is not ASCII.');
    const digest = hash('sha256', token, 'base64url');
    const cached = this.#cache.find(digest, token);
    if (cached) return cached;
    const answer = await this.#share(digest, token).catch((thrown: unknown) => {
      const reason = withoutToken(reasonOf(thrown), token);
      throw this.#monitor.failed(`Could not introspect a token: ${reason}.`, thrown);
    });
    const fault = findFault(answer, this.audiences);
    if (fault) throw fault;
    return JSON.parse(JSON.stringify(answer)) as Claims;
  }

  /** Joins the running call for this token, or starts one. */
  #share(digest: string, token: string): Promise<Introspection> {
    const [running, askedAt] = [this.#calls.get(digest), Date.now()];
    // An older call has slept through a freeze of the process, and its yes may be long out of date.
    if (running && Math.abs(askedAt - running.askedAt) <= this.timeoutMs) return running.answer;
    const answer = this.#ask(digest, token, askedAt).finally(() => {
      if (this.#calls.get(digest)?.answer === answer) this.#calls.delete(digest);
    });
    // On workerd, a call dies with the request that started it.
    if (!IS_WORKERD) this.#calls.set(digest, { askedAt, answer });
    return answer;
  }

  async #ask(digest: string, token: string, askedAt: number): Promise<Introspection> {
    const limit = this.#limits[this.#cache.knows(digest) ? 'known' : 'unknown'];
    const answer = await limit.run((signal) => askProvider(this.endpoint, token, signal));
    this.#monitor.succeeded();
    if (findFault(answer, this.audiences)) this.#cache.delete(digest);
    else this.#cache.add(digest, token, answer, askedAt);
    return answer;
  }
}

/**
 * Makes a function for a guard's `opaque` option, which asks your OAuth provider whether a token is
 * active (token introspection, RFC 7662). The function accepts only access tokens for your
 * `audience`. It leaves `exp`, `iss` and the proof of a bound token to the guard, so do not use it
 * without a guard.
 * @example
 * ```ts
 * import { introspect, jwtMiddleware } from 'jwtgate';
 *
 * const opaque = introspect({
 *   url: 'https://id.example.com/introspect',
 *   clientId: 'orders-api',
 *   clientSecret: process.env.CLIENT_SECRET,
 *   audience: 'https://api.example.com',
 * });
 *
 * app.use(jwtMiddleware({ opaque }));
 * ```
 * @see docs/guides/introspection.md
 */
export function introspect(options: IntrospectOptions): (token: string) => Promise<Claims> {
  checkOptions('introspect', options, INTROSPECT_CHECKS, ['clientId', 'clientSecret', 'audience']);
  const { allowHttp = false, fetch = globalFetch, timeout = '5s', cacheFor = '30s' } = options;
  const endpoint = {
    url: parseConfiguredUrl(options.url, 'url', allowHttp),
    clientId: options.clientId as string,
    clientSecret: options.clientSecret as string,
    fetch,
  };
  const audiences = [...toList(options.audience as string)];
  const [timeoutMs, cacheMs] = [toMilliseconds(timeout), toMilliseconds(cacheFor)];
  const introspector = new Introspector(endpoint, audiences, timeoutMs, cacheMs);
  return (token) => introspector.claimsOf(token);
}
