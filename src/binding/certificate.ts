import type { IncomingMessage } from 'node:http';
import type { Http2Stream } from 'node:http2';
import type { PeerCertificate, TLSSocket } from 'node:tls';
import { andThen, type MaybePromise } from '../base/maybe-async';
import { quote } from '../base/text';
import { messageOf } from '../http/requests';
import { thumbprintOf } from './certificate-forms';
import type { CertificateOptions } from './options';
import { notProven } from './refusals';

/**
 * The client certificate of each connection. Node copies the certificate on every call, which takes
 * longer than all the rest of a guard's work.
 */
const certificates = new WeakMap<object, Buffer | undefined>();

/**
 * Reads the client certificate from the TLS socket. Its chain is not checked (RFC 8705 §6.2): the
 * handshake has already proven that the client has the private key.
 */
function fromSocket(req: IncomingMessage): unknown {
  const socket = req.socket as Partial<TLSSocket> | undefined;
  if (!socket?.getPeerCertificate) {
    throw notProven(
      'The token is bound to a certificate, but the request has no TLS socket. Behind a proxy, ' +
        'or with a Fetch Request, set `certificate.from`. If you call verifyToken, pass the ' +
        'request as its second argument.',
    );
  }
  // HTTP/2 gives each request its own stand-in for the socket, so its session is the cache key.
  const { httpVersionMajor, stream } = messageOf(req) as IncomingMessage & { stream?: Http2Stream };
  const connection = (httpVersionMajor === 2 && stream?.session) || socket;
  if (!certificates.get(connection)) {
    // Avoids getPeerX509Certificate: on Node 20 it removes the socket's intermediate certificate.
    const peer = socket.getPeerCertificate() as Partial<PeerCertificate> | null;
    certificates.set(connection, peer?.raw);
  }
  return certificates.get(connection);
}

/** Throws unless the client's certificate has this thumbprint. */
export function proveCertificate(
  { from }: CertificateOptions,
  expected: string,
  req: IncomingMessage,
): MaybePromise<void> {
  return andThen(from ? from(req) : fromSocket(req), (certificate) => {
    if (!certificate) {
      const why = from
        ? '`certificate.from` found none.'
        : 'the client sent none. Does the HTTPS server have `requestCert: true`?';
      throw notProven(`The token is bound to a certificate, but ${why}`);
    }
    const actual = thumbprintOf(certificate);
    if (actual === expected) return;
    throw notProven(
      `The token is bound to the certificate ${quote(expected)}, but the client has ${quote(actual)}.`,
    );
  });
}
