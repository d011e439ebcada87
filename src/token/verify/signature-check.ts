import type { IncomingMessage } from 'node:http';
import { JwtError } from '../../base/errors';
import { usesSecret, type Algorithm } from '../../keys/algorithms/signing';
import { watchGetter } from '../../keys/key-getter';
import { verifySignature } from '../../keys/algorithms/signatures';
import type { Candidates, Key } from '../../keys/types';
import { andThen, findFirst, type MaybePromise } from '../../base/maybe-async';
import { quote } from '../../base/text';
import type { DecodedToken } from '../compact';
import type { ParsedToken } from '../parsed-token';
import { createKeyFinder, getterReturnedNothing, type KeyFinder, type KeyRules } from './find-keys';
import { readPinned, type SigningMethod } from '../signing-method';
import type { JwtHeader } from '../types';
import type { TokenRules } from './options';

/** One pinned way for a token to prove itself. */
export interface SignatureCheck {
  /** The keys to try. The cache trusts an entry only while its key is among them. */
  keysFor(parsed: ParsedToken, req: IncomingMessage | undefined): MaybePromise<Candidates<object>>;
  verify(token: DecodedToken, key: object): MaybePromise<unknown>;
  /** A cache entry costs about as much as a MAC, so it waits for a token that has come back. */
  readonly caching: 'at once' | 'on return' | 'never';
}

function builtInCheck(algorithm: Algorithm, findKeys: KeyFinder): SignatureCheck {
  return {
    keysFor: (parsed, req) => findKeys(algorithm, parsed, req),
    verify: ({ signingInput, signature }, key: Key) =>
      verifySignature(algorithm, key, signingInput, signature),
    caching: usesSecret(algorithm) ? 'on return' : 'at once',
  };
}

function customCheck(method: SigningMethod, key: KeyRules['key']): SignatureCheck {
  const ask = watchGetter();
  return {
    keysFor(parsed, req) {
      if (typeof key !== 'function') return { keys: [{ untouched: key }] };
      const asked = ask(
        () => key(parsed.copy(), req),
        (untouched) => [{ untouched }],
      );
      return andThen(asked, (keys) => {
        if (!keys) throw getterReturnedNothing();
        return { keys };
      });
    },
    verify: ({ signingInput, signature }, { untouched }: { untouched: unknown }) =>
      method.verify?.(Buffer.from(signingInput), signature, untouched),
    // A KMS can drop a key without our knowing, so it is asked every time.
    caching: 'never',
  };
}

/** Only a holder of the shared key could encrypt the token, so decrypting it was the proof. */
export function provenByDecryption(decrypter: object): () => SignatureCheck {
  const candidates = { keys: [decrypter] };
  const check: SignatureCheck = {
    keysFor: () => candidates,
    verify: () => true,
    caching: 'at once',
  };
  return () => check;
}

/** .NET's constants for XML signatures, by how their URI ends. Its JWT handler takes them too. */
const XML_NAMES: readonly [ending: RegExp, constant: string][] = [
  [/#hmac-sha(256|384|512)$/, 'HmacSha'],
  [/#rsa-sha(256|384|512)$/, 'RsaSha'],
  [/#ecdsa-sha(256|384|512)$/, 'EcdsaSha'],
  [/#sha(256|384|512)-rsa-MGF1$/, 'RsaSsaPssSha'],
];

function cureForXmlName(alg: string): string {
  for (const [ending, constant] of XML_NAMES) {
    const bits = ending.exec(alg)?.[1];
    if (!bits) continue;
    return (
      ' That "alg" is a name for XML signatures, not for JWTs. In .NET, the issuer must sign with ' +
      `SecurityAlgorithms.${constant}${bits}, in place of ${constant}${bits}Signature.`
    );
  }
  return '';
}

/** Builds the lookup from a token's `alg` to the check that is pinned for it. Any other `alg` throws. */
export function pinAlgorithms(
  rules: KeyRules & Pick<TokenRules, 'algorithm'>,
): (header: JwtHeader) => SignatureCheck {
  const { builtIn, custom } = readPinned(rules, 'verify');
  const checks = new Map<string, SignatureCheck>();
  if (builtIn.length > 0) {
    const findKeys = createKeyFinder(rules, builtIn);
    for (const algorithm of builtIn) {
      checks.set(algorithm.name, builtInCheck(algorithm, findKeys));
      // The other name of Ed25519 is accepted on Ed25519 keys only.
      if (algorithm.alias && !checks.has(algorithm.alias)) {
        checks.set(algorithm.alias, builtInCheck({ ...algorithm, kinds: ['Ed25519'] }, findKeys));
      }
    }
  }
  for (const method of custom) checks.set(method.name, customCheck(method, rules.key));
  const pinned = [...builtIn, ...custom].map(({ name }) => name).join(', ');

  return ({ alg }) => {
    const check = checks.get(alg);
    if (check) return check;
    const detail = `The token's "alg" is ${quote(alg)}; \`algorithm\` pins ${pinned}.`;
    throw new JwtError('algorithm_not_allowed', { detail: detail + cureForXmlName(alg) });
  };
}

/** The key that made the signature. */
export function findSigningKey(
  check: SignatureCheck,
  token: DecodedToken,
  { keys, more }: Candidates<object>,
): MaybePromise<object> {
  return andThen(
    findFirst(keys, (key) => check.verify(token, key)),
    (key) => {
      if (key) return key;
      if (more) return andThen(more(), (others) => findSigningKey(check, token, others));
      const hint = Object.hasOwn(token.parsed.header, 'nonce')
        ? 'Its "nonce" header marks a token for Microsoft Graph: request one for your own API.'
        : 'The token was altered, or signed with another key (or another encoding of the secret).';
      throw new JwtError('signature_invalid', { detail: `The signature does not match. ${hint}` });
    },
  );
}
