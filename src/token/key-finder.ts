import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../errors';
import { usesSecret, type Algorithm } from '../keys/algorithms';
import { chooseKeys } from '../keys/choose';
import { watchGetter } from '../keys/getter';
import { createMemoizedReader } from '../keys/memo';
import { addRemoteKeys, collectKeys, readKeyRing, type KeyRing } from '../keys/ring';
import type { Key, KeyUse } from '../keys/types';
import { andThen, type MaybePromise } from '../maybe-async';
import { quote } from '../text';
import { toList } from '../values';
import { claimError, mismatch } from './claim-failure';
import type { Contents } from './contents';
import type { TokenRules } from './verifier-options';

/** The keys to try for a token. There is at least one, or it throws. */
export type KeyFinder = (
  algorithm: Algorithm,
  contents: Contents,
  req: IncomingMessage | undefined,
) => MaybePromise<readonly Key[]>;

export function getterReturnedNothing(): JwtError {
  return new JwtError('key_not_found', { detail: 'The key getter returned nothing.' });
}

/** A provider signs for all its customers and their APIs, so its signature alone proves little. */
function requireRulesFor(ring: KeyRing, { audience, issuer }: TokenRules<unknown>): KeyRing {
  if (ring.remote.length > 0 && audience === undefined) {
    throw new ConfigError(
      "With remote keys, `audience` must be given: your API's identifier, or false for any.",
    );
  }
  if (issuer === undefined && ring.remote.some((set) => set.issuer === undefined)) {
    throw new ConfigError(
      'With remoteKeys, `issuer` must be given: the "iss" of the tokens, or false for any.',
    );
  }
  return ring;
}

function explainNoKey(ring: KeyRing, algorithm: Algorithm, { header, claims }: Contents): JwtError {
  const issuers = ring.remote.flatMap((set) => set.issuer ?? []);
  const iss = typeof claims.iss === 'string' ? claims.iss : undefined;
  if (issuers.length > 0 && !usesSecret(algorithm) && !issuers.includes(iss as string)) {
    return claimError([mismatch('iss', iss, issuers)]);
  }
  const id = header.kid === undefined ? '' : ` with the id ${quote(header.kid)}`;
  return new JwtError('key_not_found', {
    detail:
      `There is no usable ${algorithm.name} key${id}. The token may be from another issuer or ` +
      'environment, or its key retired, too weak or meant for something else.',
  });
}

export function createKeyFinder(
  rules: TokenRules<unknown>,
  algorithms: readonly Algorithm[],
): KeyFinder {
  const { key, allowWeakKey } = rules;
  const use: KeyUse = { purpose: 'verify', algorithms, allowWeakKey };

  function pick(ring: KeyRing, algorithm: Algorithm, contents: Contents): ReturnType<KeyFinder> {
    const { header, claims } = contents;
    const local = chooseKeys(ring.local, header, algorithm, allowWeakKey);
    if (local.length > 0 && ring.remote.length === 0) return local;
    const sets = ring.remote.filter(({ issuer }) => issuer === undefined || issuer === claims.iss);
    return andThen(addRemoteKeys(local, sets, header, algorithm, allowWeakKey), (keys) => {
      if (keys.length === 0) throw explainNoKey(ring, algorithm, contents);
      return keys;
    });
  }

  if (typeof key !== 'function') {
    const ring = requireRulesFor(readKeyRing(key, use), rules);
    return (algorithm, contents) => pick(ring, algorithm, contents);
  }

  const ask = watchGetter();
  const readOne = createMemoizedReader(use);
  const read = (returned: unknown): KeyRing =>
    requireRulesFor(collectKeys(toList(returned).filter(Boolean), readOne), rules);
  return (algorithm, contents, req) =>
    andThen(
      ask(() => key(contents.copy(), req), read),
      (ring) => {
        if (!ring) throw getterReturnedNothing();
        return pick(ring, algorithm, contents);
      },
    );
}
