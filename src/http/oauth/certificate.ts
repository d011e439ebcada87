import type { IncomingMessage } from 'node:http';
import type { Http2Stream } from 'node:http2';
import type { PeerCertificate, TLSSocket } from 'node:tls';
import { andThen, type MaybePromise } from '../../base/maybe-async';
import { quote } from '../../base/text';
import { thumbprintOf } from './certificate-forms';
import type { CertificateOptions } from './options';
import { notProven } from './refusals';

/** Node copies the certificate each time that it is asked, which costs more than a whole guard. */
const certificates = new WeakMap<object, Buffer | undefined>();

/** The handshake has proven that the client has its key. RFC 8705 §6.2 asks for no trusted chain. */
function fromSocket(req: IncomingMessage): unknown {
  const socket = req.socket as Partial<TLSSocket> | undefined;
  if (!socket?.getPeerCertificate) {
    throw notProven(
      'The token is bound to a certificate, but the request has no TLS socket. Behind a proxy, ' +
        'or with a Fetch Request, set `from` of `certificate`. verifyToken needs the request.',
    );
  }
  // With HTTP/2, each request has its own stand-in for the socket.
  const connection =
    (req.httpVersionMajor === 2 && (req as { stream?: Http2Stream }).stream?.session) || socket;
  if (!certificates.get(connection)) {
    // On Node 20, getPeerX509Certificate takes the intermediate certificate off the socket.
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
      const why = from ? '`from` found none.' : 'the client sent none. Is `requestCert` set?';
      throw notProven(`The token is bound to a certificate, but ${why}`);
    }
    const actual = thumbprintOf(certificate);
    if (actual === expected) return;
    throw notProven(
      `The token is bound to the certificate ${quote(expected)}, but the client has ${quote(actual)}.`,
    );
  });
}
