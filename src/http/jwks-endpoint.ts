import { ConfigError } from '../base/errors';
import { checkedWhenRead, checkOptions, flag, type OptionChecks } from '../base/option-checks';
import { toList, type OneOrMany } from '../base/values';
import { algorithmNamed, type AlgorithmName } from '../keys/algorithms/signing';
import { toPublicJwks } from '../keys/public-jwks';
import type { KeyInput } from '../keys/types';
import { publicJson, refusing, requireMethod } from './answers';
import type { Handler } from './exchange';

/** Options of {@link jwksEndpoint}. */
export interface JwksEndpointOptions {
  /**
   * The key to publish, or a list of keys. You may give private keys, because the route publishes
   * only their public halves. A function or a remote key set throws a `ConfigError`.
   * @see docs/reference/keys.md#key-pairs
   */
  key: OneOrMany<KeyInput>;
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

export function jwksRoute(options: JwksEndpointOptions): Handler {
  checkOptions('jwksEndpoint', options, CHECKS, ['algorithm']);
  const { key, allowWeakKey } = options;
  const algorithms = toList(options.algorithm).map(algorithmNamed);
  if (algorithms.length === 0) {
    throw new ConfigError(
      "`algorithm` is an empty list. Name what the keys sign with, such as 'ES256'.",
    );
  }
  const body = JSON.stringify(toPublicJwks(key, { purpose: 'verify', algorithms, allowWeakKey }));

  return refusing({}, (exchange) => {
    requireMethod(exchange.request, 'GET', 'HEAD');
    return publicJson(exchange, body);
  });
}
