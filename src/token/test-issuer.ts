import type { KeyObject } from 'node:crypto';
import { algorithmNamed, usesSecret, type AlgorithmName } from '../keys/algorithms';
import { discoveryUrls } from '../keys/discovery';
import { generateKey } from '../keys/generate';
import { publicHalf } from '../keys/pem';
import { toPublicSet } from '../keys/publish';
import { checkedWhenRead, checkOptions, text, type OptionChecks } from '../options';
import { createSigner } from './signer';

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
  /** For `discoverKeys` and `remoteKeys`: answers their requests with no network. */
  fetch: (url: string | URL | Request) => Promise<Response>;
}

const CHECKS: OptionChecks<TestIssuerOptions> = {
  issuer: text,
  audience: text,
  algorithm: checkedWhenRead,
};

function answer(url: URL, issuer: string, jwks: object): Response {
  if (URL.canParse(issuer) && discoveryUrls(issuer).some(({ href }) => href === url.href)) {
    return Response.json({ issuer, jwks_uri: new URL('/.well-known/jwks.json', issuer) });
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
  const key = generateKey(pinned);
  const jwks = usesSecret(pinned)
    ? { keys: [] }
    : toPublicSet(key, { purpose: 'verify', algorithms: [pinned] });
  const sign = createSigner({ key, algorithm, issuer, audience, subject: 'test-user' });

  return {
    options: { key: publicHalf(key), algorithm, issuer, audience },
    token: (claims = {}) => sign(claims),
    expiredToken(claims) {
      const exp = Math.floor(Date.now() / 1000) - 3600;
      return sign({ iat: exp - 900, ...claims, exp });
    },
    fetch: (url) => Promise.resolve(answer(new URL(new Request(url).url), issuer, jwks)),
  };
}
