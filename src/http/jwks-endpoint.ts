import type { IncomingMessage } from 'node:http';
import { ConfigError } from '../base/errors';
import { andThen, type Callback, type MaybePromise } from '../base/maybe-async';
import { checkedWhenRead, checkOptions, flag, type OptionChecks } from '../base/option-checks';
import { toList, type OneOrMany } from '../base/values';
import { algorithmNamed, type AlgorithmName } from '../keys/algorithms/signing';
import { createKeySetReader, watchGetter } from '../keys/key-getter';
import { publicHalves, toPublicJwks } from '../keys/public-jwks';
import type { KeyInput, KeyUse } from '../keys/types';
import { publicJson, refusing, requireMethod } from './answers';
import type { Handler } from './exchange';

/** Options of {@link jwksEndpoint}. */
export interface JwksEndpointOptions {
  /**
   * The key to publish, or a list of keys. You may give private keys, because the route publishes
   * only their public halves. `key` may also be a function `(req)`, which the route calls on each
   * request for the current keys. A remote key set throws a `ConfigError`.
   * @see docs/reference/keys.md#key-pairs
   */
  key: OneOrMany<KeyInput> | Callback<[req: IncomingMessage], OneOrMany<KeyInput>>;
  /**
   * The algorithm that the keys sign with, or a list of algorithms.
   * @see docs/reference/keys.md#algorithms
   */
  algorithm: OneOrMany<AlgorithmName>;
  /**
   * Accepts an RSA key of fewer than 2048 bits. Without this option, such a key throws a
   * `ConfigError`.
   * @defaultValue `false`
   */
  allowWeakKey?: boolean;
}

const CHECKS: OptionChecks<JwksEndpointOptions> = {
  key: checkedWhenRead,
  algorithm: checkedWhenRead,
  allowWeakKey: flag,
};

/** An empty key set would make other services drop the keys that they have. */
function refuseNothing(returned: unknown): unknown {
  if (toList(returned).some(Boolean)) return returned;
  throw new Error('it returned nothing');
}

/** Makes the function that gives the key set as JSON. Fixed keys are read once, at start-up. */
function createDocument(
  key: JwksEndpointOptions['key'],
  use: KeyUse,
): (req: IncomingMessage) => MaybePromise<string> {
  if (typeof key !== 'function') {
    const body = JSON.stringify(toPublicJwks(key, use));
    return () => body;
  }
  const [ask, readKeys] = [watchGetter(), createKeySetReader(use)];
  const read = (returned: unknown): string => JSON.stringify(publicHalves(readKeys(returned), use));
  return (req) => ask(() => andThen(key(req), refuseNothing), read) as MaybePromise<string>;
}

export function jwksRoute(options: JwksEndpointOptions): Handler {
  checkOptions('jwksEndpoint', options, CHECKS, ['algorithm']);
  const { key, allowWeakKey } = options;
  const algorithms = toList(options.algorithm).map(algorithmNamed);
  if (algorithms.length === 0) {
    throw new ConfigError(
      "`algorithm` is an empty list. Name what the keys sign with, such as 'ES256'.",
    );
  }
  const documentFor = createDocument(key, { purpose: 'verify', algorithms, allowWeakKey });

  return refusing({}, (exchange) => {
    requireMethod(exchange.request, 'GET', 'HEAD');
    return andThen(documentFor(exchange.request), (body) => publicJson(exchange, body));
  });
}
