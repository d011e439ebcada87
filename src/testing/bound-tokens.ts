import { hash } from 'node:crypto';
import { URL as NodeUrl } from 'node:url';
import { ConfigError, JwtError } from '../base/errors';
import { text } from '../base/option-checks';
import { thumbprintOf } from '../binding/certificate-forms';
import { algorithmNamed } from '../keys/algorithms/signing';
import { publishedId, toPublicJwk } from '../keys/read/jwk';
import { checkPlainClaims } from '../token/sign/payload';
import { createSigner } from '../token/sign/signer';

/** A test token that is bound to a DPoP key, and a function that makes the proofs for it. */
export interface DpopToken {
  /** The access token. A guard refuses it unless the request also has a proof from `headers`. */
  token: string;
  /**
   * Makes the `Authorization` and `DPoP` headers for one request, with a new proof. `url` is the
   * guard's `dpop.baseUrl` followed by the path, wherever the test's server listens. `claims` are
   * added to the proof, such as a `nonce`, or an `iat` that matches your test's clock.
   */
  headers: (
    method: string,
    url: string | URL,
    claims?: object,
  ) => Promise<{ Authorization: string; DPoP: string }>;
}

type Sign = (claims: object) => Promise<string>;

function signBound(sign: Sign, given: object, binding: object): Promise<string> {
  const claims = checkPlainClaims(given, 'The claims');
  return sign({ ...claims, cnf: { ...binding, ...(claims.cnf as object | undefined) } });
}

export async function dpopToken(sign: Sign, claims: object): Promise<DpopToken> {
  const key = algorithmNamed('ES256').generate();
  const token = await signBound(sign, claims, { jkt: publishedId({ id: undefined, object: key }) });
  const header = { typ: 'dpop+jwt', jwk: toPublicJwk(key) };
  const signProof = createSigner({ key, algorithm: 'ES256', header, expiresIn: false });
  const ath = hash('sha256', token, 'base64url');

  return {
    token,
    async headers(method, url, more = {}) {
      text(method, 'method');
      if (!NodeUrl.canParse(String(url))) {
        throw new ConfigError("`url` must be a whole URL: the guard's `baseUrl`, then the path.");
      }
      const target = { htm: method.toUpperCase(), htu: String(url).split(/[?#]/)[0] };
      const proof = await signProof({ ...target, ath, ...checkPlainClaims(more, 'The claims') });
      return { Authorization: `DPoP ${token}`, DPoP: proof };
    },
  };
}

export async function certificateToken(
  sign: Sign,
  certificate: unknown,
  claims: object,
): Promise<string> {
  let thumbprint: string;
  try {
    thumbprint = thumbprintOf(certificate);
  } catch (thrown) {
    if (!(thrown instanceof JwtError)) throw thrown;
    throw new ConfigError('certificateToken takes a certificate: PEM, DER or an X509Certificate.');
  }
  return signBound(sign, claims, { 'x5t#S256': thumbprint });
}
