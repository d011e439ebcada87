import type { IncomingMessage } from 'node:http';
import { looksLikeMilliseconds } from '../../base/clock';
import { JwtError } from '../../base/errors';
import { andThen, attempt, type Callback, type MaybePromise } from '../../base/maybe-async';
import { withoutToken } from '../../base/text';
import { isObject, typeName } from '../../base/values';
import { OutageMonitor, reasonOf } from '../../base/warnings';
import { claimError, invalid } from '../claim-failure';
import { parsePayload } from '../compact';
import { OPAQUE_HEADER, type ParsedToken } from '../parsed-token';
import type { JsonCodec } from '../types';
import { runCallbacks } from './callbacks';
import { createClaimPolicy } from './issuer-policy';
import type { InternalRules, VerifierOptions } from './options';
import type { Verified } from './verify-token';

/**
 * The `opaque` option: a function that finds the claims of a token that is not a JWT, such as an
 * API key. It returns a plain object to accept the token, and `null` to refuse it.
 * @see docs/reference/opaque-tokens.md
 */
export type OpaqueLookup = Callback<
  [token: string, req: IncomingMessage],
  object | false | null | undefined
>;

export type VerifyOpaque = (token: string, req: IncomingMessage) => MaybePromise<Verified>;

const NOT_ACTIVE = 'The token is unknown, has expired or has been revoked.';

export function notActive(detail: string): JwtError {
  return new JwtError('token_revoked', { message: NOT_ACTIVE, detail });
}

/** The refusal of a token of which the lookup knows nothing, so that it may be another guard's. */
export class UnknownToken extends JwtError {
  constructor(detail: string) {
    super('token_revoked', { message: NOT_ACTIVE, detail });
  }
}

/** A key that is given `date.getTime()` would never expire. */
function refuseMilliseconds({ claims: { exp } }: ParsedToken): void {
  if (typeof exp !== 'number' || !looksLikeMilliseconds(exp)) return;
  throw claimError([invalid('exp', '"exp" must be in seconds, but is in milliseconds.')]);
}

/** Not by `Object.prototype` itself, since Jest's sandbox has its own. */
function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isObject(value)) return false;
  const prototype = Reflect.getPrototypeOf(value);
  return prototype === null || Reflect.getPrototypeOf(prototype) === null;
}

/** Throws unless the answer is a clear yes. Gives a copy, as if the claims had come in a JWT. */
function readAnswer(answer: unknown, json: JsonCodec | undefined): ParsedToken {
  if (!isPlainObject(answer)) {
    const actual = isObject(answer) ? 'an instance of a class' : typeName(answer);
    throw new UnknownToken(`\`opaque\` returned ${actual}; only a plain object of claims passes.`);
  }
  // A database may say no with 0 or null.
  if ('active' in answer && answer.active !== true) {
    throw notActive('`opaque` returned claims whose "active" is not true.');
  }
  const parsed = parsePayload(
    OPAQUE_HEADER,
    Buffer.from((json ?? JSON).stringify(answer) ?? ''),
    json,
  );
  refuseMilliseconds(parsed);
  if (Object.keys(parsed.claims).length > 0) return parsed;
  // This is what `{ ...row }` and `{ sub: row?.id }` give if there is no row.
  throw new UnknownToken('`opaque` returned an object with no claims.');
}

export function createOpaqueVerifier(
  lookUp: OpaqueLookup,
  rules: VerifierOptions<unknown> & InternalRules,
): VerifyOpaque {
  const policy = createClaimPolicy({
    ...rules,
    requireExpiration: rules.requireExpiration ?? false,
    // No warning: unlike a key, the lookup knows which API it answers for.
    audience: rules.audience ?? false,
    // An opaque token has no header.
    type: undefined,
    requiredHeaders: undefined,
  });
  const monitor = new OutageMonitor('lookup_unavailable');

  function findClaims(token: string, req: IncomingMessage): MaybePromise<ParsedToken> {
    return attempt(
      () => andThen(lookUp(token, req), (answer) => readAnswer(answer, rules.json)),
      (parsed) => {
        monitor.succeeded();
        return parsed;
      },
      (thrown) => {
        if (thrown instanceof JwtError) throw thrown;
        throw monitor.failed(`\`opaque\` failed: ${withoutToken(reasonOf(thrown), token)}`, thrown);
      },
    );
  }

  return (token, req) =>
    andThen(findClaims(token, req), (parsed) =>
      andThen(policy.checkClaims(parsed), () =>
        andThen(runCallbacks(policy.callbacks, parsed, req), (claims) => ({
          parsed,
          claims,
          policy,
        })),
      ),
    );
}
