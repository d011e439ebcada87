import type { IncomingMessage } from 'node:http';
import { JwtError } from '../errors';
import type { Algorithm } from '../keys/algorithms';
import { watchGetter } from '../keys/getter';
import { verifySignature } from '../keys/signatures';
import type { Key } from '../keys/types';
import { andThen, findFirst, type MaybePromise } from '../maybe-async';
import { quote } from '../text';
import type { DecodedToken } from './compact';
import type { Contents } from './contents';
import { createKeyFinder, getterReturnedNothing, type KeyFinder } from './key-finder';
import { readPinned, type SigningMethod } from './signing-method';
import type { JwtHeader } from './types';
import type { TokenRules } from './verifier-options';

/** One pinned way for a token to prove itself. */
export interface Method {
  /** The keys to try. The cache trusts an entry only while its key is among them. */
  keysFor(contents: Contents, req: IncomingMessage | undefined): MaybePromise<readonly object[]>;
  verify(token: DecodedToken, key: object): MaybePromise<unknown>;
  readonly isCacheable: boolean;
}

function builtInMethod(algorithm: Algorithm, findKeys: KeyFinder): Method {
  return {
    keysFor: (contents, req) => findKeys(algorithm, contents, req),
    verify: ({ signingInput, signature }, key: Key) =>
      verifySignature(algorithm, key, signingInput, signature),
    isCacheable: true,
  };
}

function customMethod(method: SigningMethod, { key }: TokenRules<unknown>): Method {
  const ask = watchGetter();
  return {
    keysFor(contents, req) {
      if (typeof key !== 'function') return [{ untouched: key }];
      const asked = ask(
        () => key(contents.copy(), req),
        (untouched) => [{ untouched }],
      );
      return andThen(asked, (keys) => {
        if (!keys) throw getterReturnedNothing();
        return keys;
      });
    },
    verify: ({ signingInput, signature }, { untouched }: { untouched: unknown }) =>
      method.verify?.(Buffer.from(signingInput), signature, untouched),
    // A KMS can drop a key without our knowing, so it is asked every time.
    isCacheable: false,
  };
}

/** Builds the lookup from a token's `alg` to the pinned method. Any other `alg` throws. */
export function pinMethods(rules: TokenRules<unknown>): (header: JwtHeader) => Method {
  const { builtIn, custom } = readPinned(rules, 'verify');
  const methods = new Map<string, Method>();
  if (builtIn.length > 0) {
    const findKeys = createKeyFinder(rules, builtIn);
    for (const algorithm of builtIn) {
      methods.set(algorithm.name, builtInMethod(algorithm, findKeys));
      // The other name of Ed25519 is accepted on Ed25519 keys only.
      if (algorithm.alias && !methods.has(algorithm.alias)) {
        methods.set(algorithm.alias, builtInMethod({ ...algorithm, kinds: ['Ed25519'] }, findKeys));
      }
    }
  }
  for (const method of custom) methods.set(method.name, customMethod(method, rules));
  const pinned = [...builtIn, ...custom].map(({ name }) => name).join(', ');

  return ({ alg }) => {
    const method = methods.get(alg);
    if (method) return method;
    const detail = `The token's "alg" is ${quote(alg)}; \`algorithm\` pins ${pinned}.`;
    throw new JwtError('algorithm_not_allowed', { detail });
  };
}

/** The key that made the signature. */
export function findSigner(
  method: Method,
  token: DecodedToken,
  keys: readonly object[],
): MaybePromise<object> {
  return andThen(
    findFirst(keys, (key) => method.verify(token, key)),
    (key) => {
      if (key) return key;
      const hint = Object.hasOwn(token.contents.header, 'nonce')
        ? 'Its "nonce" header marks a token for Microsoft Graph: request one for your own API.'
        : 'The token was altered, or signed with another key (or another encoding of the secret).';
      throw new JwtError('signature_invalid', { detail: `The signature does not match. ${hint}` });
    },
  );
}
