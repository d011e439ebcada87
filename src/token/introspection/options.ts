import { duration, timeout, type Duration } from '../../base/duration';
import { callback, checkedWhenRead, flag, text } from '../../base/option-checks';
import { textOrList, type OptionChecks } from '../../base/option-checks';
import type { OneOrMany } from '../../base/values';
import type { Fetch } from '../../keys/remote/fetch-json';

/** Options of {@link introspect}. */
export interface IntrospectOptions {
  /**
   * The URL of your provider's introspection endpoint. The provider's discovery document lists it
   * as `introspection_endpoint`.
   */
  url: string | URL | undefined;
  /** The id of the client that you have registered for your API at the provider. */
  clientId: string | undefined;
  /**
   * The secret of that client. jwtgate sends the id and the secret by HTTP Basic authentication.
   */
  clientSecret: string | undefined;
  /**
   * The name of your API, or a list of names. The `aud` in the provider's answer must contain one
   * of these names. You cannot switch this check off, because it also keeps out Okta's refresh
   * tokens.
   */
  audience: OneOrMany<string> | undefined;
  /**
   * How long jwtgate reuses the provider's yes, so a revoked token can pass for this long. jwtgate
   * never reuses a yes after the token's `exp`. With `0`, each request asks the provider.
   * @defaultValue `'30s'`
   * @see docs/reference/opaque-tokens.md#the-cache
   */
  cacheFor?: Duration | undefined;
  /**
   * How long a request waits for the provider's answer before it gets a 503.
   * @defaultValue `'5s'`
   */
  timeout?: Duration | undefined;
  /**
   * A function that jwtgate calls in place of the global `fetch`, for example to use a proxy. Your
   * function must pass `init` to the real `fetch`, because `init` carries the token and the
   * timeout, and turns off redirects.
   * @defaultValue the global `fetch`
   */
  fetch?: Fetch | undefined;
  /**
   * Accepts an `http://` URL. Set it only on a network that you trust, because each call carries
   * your secret and a user's token. `localhost`, `127.x.x.x` and `[::1]` work without it.
   * @defaultValue `false`
   */
  allowHttp?: boolean | undefined;
}

export const INTROSPECT_CHECKS: OptionChecks<IntrospectOptions> = {
  url: checkedWhenRead,
  clientId: text,
  clientSecret: text,
  audience: textOrList,
  cacheFor: duration,
  timeout,
  fetch: callback,
  allowHttp: flag,
};
