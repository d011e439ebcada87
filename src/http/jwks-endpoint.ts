import { algorithmNamed, type AlgorithmName } from '../keys/algorithms';
import { toPublicSet } from '../keys/publish';
import type { KeyInput } from '../keys/types';
import { checkedWhenRead, checkOptions, flag, type OptionChecks } from '../options';
import { toList, type OneOrMany } from '../values';
import { answerFailure, requireMethod, send } from './respond';
import type { RouteHandler } from './types';

/** Options of {@link jwksEndpoint}. */
export interface JwksEndpointOptions {
  key: OneOrMany<KeyInput>;
  algorithm: OneOrMany<AlgorithmName>;
  allowWeakKey?: boolean;
}

const CHECKS: OptionChecks<JwksEndpointOptions> = {
  key: checkedWhenRead,
  algorithm: checkedWhenRead,
  allowWeakKey: flag,
};

/**
 * Makes a route that publishes the public halves of the keys, for other services to verify with.
 * @example app.get('/.well-known/jwks.json', jwksEndpoint({ key, algorithm: 'ES256' }));
 */
export function jwksEndpoint(options: JwksEndpointOptions): RouteHandler {
  checkOptions('jwksEndpoint', options, CHECKS, ['algorithm']);
  const { key, allowWeakKey } = options;
  const algorithms = toList(options.algorithm).map(algorithmNamed);
  const body = JSON.stringify(toPublicSet(key, { purpose: 'verify', algorithms, allowWeakKey }));

  return (req, res, next) => {
    try {
      requireMethod(req, 'GET', 'HEAD');
    } catch (error) {
      return answerFailure(error, req, res, next);
    }
    if (!res.hasHeader('Cache-Control')) res.setHeader('Cache-Control', 'public, max-age=300');
    send(res, 200, 'application/json', body);
  };
}
