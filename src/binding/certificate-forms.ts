import { hash, X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import { ConfigError, type JwtError } from '../base/errors';
import { isList, typeName } from '../base/values';
import { notProven } from './refusals';

const MAX_TEXT_LENGTH = 32_768;

/** Caddy's fingerprint, and Envoy's `Hash`. */
const SHA_256 = /^[\da-f]{64}$/i;
const SHA_1 = /^[\da-f]{40}$/i;

/**
 * Each pattern captures the base64 of the client's own certificate, which is first in a chain. No
 * pattern matches the ", " that joins a repeated header, since the client may have sent one value.
 */
const FORMS = [
  // nginx, ALB, and Envoy's `Cert`
  /^-----BEGIN CERTIFICATE-----([\w+/=\s]+)-----END CERTIFICATE-----[^,]*$/,
  // RFC 9440
  /^:([\w+/=]+):$/,
  // Traefik and Caddy. DER begins with a long sequence, which is "MI" in base64.
  /^(MI[\w+/=]+)(?:,[\w+/=]+)*$/,
];

const ENVOY_START = /^(By|Hash|Cert|Chain|Subject|URI|DNS)=/i;
const ENVOY_PAIR = /(\w+)=(?:"((?:[^"\\]|\\.)*)"|([^",;]*))(?:;|$)/gy;

function unreadable(why: string): JwtError {
  return notProven(`The certificate that \`certificate.from\` returned cannot be read: ${why}.`);
}

function ofDer(der: Uint8Array): string {
  return hash('sha256', der, 'base64url');
}

function unescape(text: string): string {
  try {
    // decodeURIComponent keeps the "+" of base64, which a form's decoder would turn into a space.
    return decodeURIComponent(text);
  } catch {
    throw unreadable('its percent-encoding is broken');
  }
}

function ofText(text: string): string {
  if (SHA_256.test(text)) return Buffer.from(text, 'hex').toString('base64url');
  if (SHA_1.test(text)) {
    throw unreadable('it is a SHA-1 fingerprint. From nginx, send $ssl_client_escaped_cert');
  }
  const plain = unescape(text);
  for (const form of FORMS) {
    const base64 = form.exec(plain)?.[1];
    if (base64) return ofDer(Buffer.from(base64, 'base64'));
  }
  throw unreadable('it is not PEM, base64 DER or a SHA-256 in hex, or its header is repeated');
}

/** Reads Envoy's header. Several hops are refused, since the client may have written one. */
function ofEnvoy(text: string): string {
  const pairs = [...text.matchAll(ENVOY_PAIR)];
  if (pairs.map(([pair]) => pair).join('') !== text) {
    throw unreadable(
      "it is not one hop of x-forwarded-client-cert. Use Envoy's SANITIZE_SET at the edge, " +
        'and FORWARD_ONLY behind it',
    );
  }
  const valuesOf = (name: string): string[] =>
    pairs.flatMap(([, key = '', quoted, bare = '']) =>
      key.toLowerCase() === name ? (quoted ?? bare) : [],
    );
  const [thumbprint, ...others] = [...valuesOf('hash'), ...valuesOf('cert')].map(ofText);
  if (thumbprint !== undefined && others.every((other) => other === thumbprint)) return thumbprint;
  throw unreadable('its Hash and Cert must name one certificate');
}

/** RFC 8705's `x5t#S256` of a certificate in any form. It is only hashed, and never parsed. */
export function thumbprintOf(certificate: unknown): string {
  if (certificate instanceof X509Certificate) return ofDer(certificate.raw);
  if (types.isUint8Array(certificate)) {
    const text = Buffer.from(certificate).toString('latin1');
    return text.startsWith('-----') ? thumbprintOf(text) : ofDer(certificate);
  }
  if (isList(certificate)) {
    if (certificate.length === 1) return thumbprintOf(certificate[0]);
    throw unreadable(`it is a list of ${certificate.length}`);
  }
  if (typeof certificate !== 'string') {
    throw new ConfigError(
      `A certificate must be text, bytes or an X509Certificate, but is ${typeName(certificate)}.`,
    );
  }
  if (certificate.length > MAX_TEXT_LENGTH) {
    throw unreadable(`it has more than ${MAX_TEXT_LENGTH} characters`);
  }
  return ENVOY_START.test(certificate) ? ofEnvoy(certificate) : ofText(certificate);
}
