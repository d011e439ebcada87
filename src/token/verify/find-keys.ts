import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../../base/errors';
import { usesSecret, type Algorithm } from '../../keys/algorithms/signing';
import { chooseKeys, withIds } from '../../keys/choose-keys';
import { createKeySetReader, watchGetter } from '../../keys/key-getter';
import { readKeySet, type KeySet } from '../../keys/key-set';
import { cureForOtherAddress } from '../../keys/remote/discovery';
import { searchRemoteSets } from '../../keys/remote/search';
import type { Candidates, Key, KeyUse } from '../../keys/types';
import { andThen, type MaybePromise } from '../../base/maybe-async';
import { quote } from '../../base/text';
import { claimError, mismatch } from '../claim-failure';
import type { ParsedToken } from '../parsed-token';
import type { TokenRules, VerifierOptions } from './options';

export type KeyRules = Pick<TokenRules, 'key' | 'allowWeakKey' | 'issuer' | 'audience'> &
  Pick<VerifierOptions, 'allowNumericIds'>;

/** Finds the keys to try for a token. If there are none, it throws, or its result's `more` does. */
export type KeyFinder = (
  algorithm: Algorithm,
  parsed: ParsedToken,
  req: IncomingMessage | undefined,
) => MaybePromise<Candidates<Key>>;

export function getterReturnedNothing(): JwtError {
  return new JwtError('key_not_found', { detail: 'The key getter returned nothing.' });
}

/**
 * Requires `audience` and `issuer` with remote keys. A provider signs for all its customers and
 * their APIs, so its signature alone does not show that a token is for this API.
 */
function applyRules(keySet: KeySet, { audience, issuer, allowWeakKey }: KeyRules): KeySet {
  if (keySet.remote.length > 0 && audience === undefined) {
    throw new ConfigError(
      "With remote keys, `audience` must be given: your API's identifier, or false for any.",
    );
  }
  if (issuer === undefined && keySet.remote.some((set) => set.issuer === undefined)) {
    throw new ConfigError(
      'With remoteKeys, `issuer` must be given: the "iss" of the tokens, or false for any.',
    );
  }
  if (allowWeakKey) for (const set of keySet.remote) set.allowWeakKey = true;
  return keySet;
}

function explainNoKey(
  keySet: KeySet,
  algorithm: Algorithm,
  { header, claims }: ParsedToken,
): JwtError {
  const issuers = keySet.remote.flatMap((set) => set.issuer ?? []);
  const iss = typeof claims.iss === 'string' ? claims.iss : undefined;
  if (issuers.length > 0 && !usesSecret(algorithm) && !issuers.includes(iss as string)) {
    const failure = mismatch('iss', iss, issuers);
    return claimError([
      { ...failure, detail: failure.detail + cureForOtherAddress(iss ?? '', issuers) },
    ]);
  }
  const id = header.kid === undefined ? '' : ` with the id ${quote(header.kid)}`;
  return new JwtError('key_not_found', {
    detail:
      `There is no usable ${algorithm.name} key${id}. The token may be from another issuer or ` +
      'environment. Or its key has been retired, is too weak, or is marked for another use.',
  });
}

export function createKeyFinder(rules: KeyRules, algorithms: readonly Algorithm[]): KeyFinder {
  const { key, allowWeakKey, allowNumericIds } = rules;
  const use: KeyUse = { purpose: 'verify', algorithms, allowWeakKey, allowNumericIds };

  function pick(keySet: KeySet, algorithm: Algorithm, parsed: ParsedToken): Candidates<Key> {
    const { header, claims } = parsed;
    const local = chooseKeys(withIds(keySet.local, use), header, algorithm, allowWeakKey);
    if (keySet.remote.length === 0 || usesSecret(algorithm)) {
      if (local.length === 0) throw explainNoKey(keySet, algorithm, parsed);
      return { keys: local };
    }
    const sets = keySet.remote.filter(
      ({ issuer }) => issuer === undefined || issuer === claims.iss,
    );
    return searchRemoteSets(local, sets, {
      hints: header,
      choose: (keys) => chooseKeys(withIds(keys, use), header, algorithm, allowWeakKey),
      noKey: () => explainNoKey(keySet, algorithm, parsed),
    });
  }

  if (typeof key !== 'function') {
    const keySet = applyRules(readKeySet(key, use), rules);
    if (keySet.remote.length > 0) return (algorithm, parsed) => pick(keySet, algorithm, parsed);
    // Keep the last choice: with fixed keys it depends only on the header, which rarely changes.
    let last: { header: object; candidates: Candidates<Key> } | undefined;
    return (algorithm, parsed) => {
      const { header } = parsed;
      if (last?.header !== header) last = { header, candidates: pick(keySet, algorithm, parsed) };
      return last.candidates;
    };
  }

  const ask = watchGetter();
  const readKeys = createKeySetReader(use);
  const read = (returned: unknown): KeySet => applyRules(readKeys(returned), rules);
  return (algorithm, parsed, req) =>
    andThen(
      ask(() => key(parsed.copy(), req), read),
      (keySet) => {
        if (!keySet) throw getterReturnedNothing();
        return pick(keySet, algorithm, parsed);
      },
    );
}
