import type { KeyObject, X509Certificate } from 'node:crypto';
import { URL as NodeUrl } from 'node:url';
import { fetchGlobal } from '../base/fetch-globals';
import { algorithmNamed, usesSecret, type AlgorithmName } from '../keys/algorithms/signing';
import { discoveryUrls } from '../keys/remote/discovery';
import { publicHalf } from '../keys/read/pem';
import { toPublicJwks } from '../keys/public-jwks';
import { checkedWhenRead, checkOptions, text, type OptionChecks } from '../base/option-checks';
import { ConfigError } from '../base/errors';
import { typeName } from '../base/values';
import { reasonOf, warningOnce } from '../base/warnings';
import { checkPlainClaims } from '../token/sign/payload';
import { createSigner } from '../token/sign/signer';
import { certificateToken, dpopToken, type DpopToken } from './bound-tokens';

/** Options of {@link createTestIssuer}. */
export interface TestIssuerOptions {
  /** Default: `'https://issuer.test'`. */
  issuer?: string;
  /** Default: `'test-api'`. */
  audience?: string;
  /** Default: `'RS256'`. */
  algorithm?: AlgorithmName;
}

/** An issuer with a key of its own, for an app's tests. */
export interface TestIssuer {
  /** To spread into `jwtMiddleware` or `createVerifier`. */
  options: { key: KeyObject; algorithm: AlgorithmName; issuer: string; audience: string };
  /** A valid token. `sub` is `'test-user'` unless the claims say otherwise. */
  token: (claims?: object) => Promise<string>;
  /** A token that expired an hour ago. */
  expiredToken: (claims?: object) => Promise<string>;
  /** A valid token that is bound to a new DPoP key, and makes its proofs. */
  dpopToken: (claims?: object) => Promise<DpopToken>;
  /** A valid token that is bound to this client certificate. */
  certificateToken: (
    certificate: string | Uint8Array | X509Certificate,
    claims?: object,
  ) => Promise<string>;
  /** For `discoverKeys` and `remoteKeys`: answers their requests with no network. */
  fetch: (url: string | URL | Request) => Promise<Response>;
}

const CHECKS: OptionChecks<TestIssuerOptions> = {
  issuer: text,
  audience: text,
  algorithm: checkedWhenRead,
};

function requestedUrl(input: string | URL | Request): URL {
  try {
    return new NodeUrl(new (fetchGlobal('Request'))(input).url);
  } catch {
    const actual = typeof input === 'string' ? 'a string that is none' : typeName(input);
    throw new ConfigError(`The test issuer's fetch takes a whole URL, but got ${actual}.`);
  }
}

function answer(url: URL, issuer: string, jwks: object): Response {
  const Response = fetchGlobal('Response');
  if (NodeUrl.canParse(issuer) && discoveryUrls(issuer).some(({ href }) => href === url.href)) {
    return Response.json({ issuer, jwks_uri: new NodeUrl('/.well-known/jwks.json', issuer) });
  }
  // Each provider has its own path for keys, and the app under test has that one configured.
  const isForKeys =
    /jwk|\/(keys|certs|x509)\b/.test(url.pathname) && !url.pathname.endsWith('configuration');
  return isForKeys ? Response.json(jwks) : new Response('Not found', { status: 404 });
}

/**
 * Makes tokens for an app's own tests, which then run the real middleware.
 * @example const app = createApp(jwtMiddleware({ ...createTestIssuer().options }));
 */
export function createTestIssuer(options: TestIssuerOptions = {}): TestIssuer {
  checkOptions('createTestIssuer', options, CHECKS);
  const { issuer = 'https://issuer.test', audience = 'test-api', algorithm = 'RS256' } = options;
  const pinned = algorithmNamed(algorithm);
  const key = pinned.generate();
  const jwks = usesSecret(pinned)
    ? { keys: [] }
    : toPublicJwks(key, { purpose: 'verify', algorithms: [pinned] });
  const sign = createSigner({ key, algorithm, issuer, audience, subject: 'test-user' });
  const warn = warningOnce('argument_wrong');

  return {
    options: { key: publicHalf(key), algorithm, issuer, audience },
    token: (claims = {}) => sign(claims),
    expiredToken(claims = {}) {
      try {
        checkPlainClaims(claims, 'The claims of expiredToken');
      } catch (mistake) {
        warn(reasonOf(mistake));
      }
      const exp = Math.floor(Date.now() / 1000) - 3600;
      return sign({ iat: exp - 900, ...claims, exp });
    },
    dpopToken: (claims = {}) => dpopToken(sign, claims),
    certificateToken: (certificate, claims = {}) => certificateToken(sign, certificate, claims),
    fetch: (url) => Promise.resolve(answer(requestedUrl(url), issuer, jwks)),
  };
}
