import type { IncomingMessage } from 'node:http';
import { andThen, type MaybePromise } from '../base/maybe-async';
import { isText, own } from '../base/values';
import { warningOnce } from '../base/warnings';
import { hasDpopScheme } from '../http/challenge';
import type { Outgoing } from '../http/exchange';
import type { ParsedToken } from '../token/parsed-token';
import { proveCertificate } from './certificate';
import type { Dpop } from './dpop';
import type { CertificateOptions } from './options';
import { notProven } from './refusals';

const HEADERS_ALONE =
  'The token is bound to its sender, which cannot be checked from the headers alone. Give ' +
  'verifyRequest the whole request.';

/** How a token reached the guard. */
export interface Presentation {
  req: IncomingMessage;
  outgoing: Outgoing;
  token: string | undefined;
  /** `'headers'` is a request of which neither the method nor the URL is known. */
  source: 'request' | 'headers' | 'given' | undefined;
}

/** Throws unless the sender has the key or certificate that the token is bound to. */
export type BindingCheck = (parsed: ParsedToken, presented: Presentation) => MaybePromise<void>;

/** What RFC 7800's `cnf` binds a token to: the thumbprints of a key, a certificate, or both. */
function readBinding({ claims }: ParsedToken): { jkt?: string; x5t?: string } {
  const cnf = own(claims, 'cnf');
  if (cnf === undefined) return {};
  const [jkt, x5t] = [own(cnf, 'jkt'), own(cnf, 'x5t#S256')];
  const named = [jkt, x5t].filter((thumbprint) => thumbprint !== undefined);
  if (named.length > 0 && named.every(isText)) return { jkt: jkt as string, x5t: x5t as string };
  throw notProven(
    'The "cnf" claim must have "jkt" or "x5t#S256" as text. jwtgate checks no other binding.',
  );
}

function checkCertificate(
  certificate: CertificateOptions | undefined,
  x5t: string | undefined,
  { req }: Presentation,
): MaybePromise<void> {
  if (x5t === undefined) {
    if (!certificate?.required) return;
    throw notProven(
      'The token is not bound to a certificate (it has no "cnf.x5t#S256"), but ' +
        '`certificate.required` is set.',
      'The token must be bound to a client certificate.',
    );
  }
  if (!certificate) {
    throw notProven(
      'The token is bound to a client certificate. Set `certificate` on the guard to accept it.',
    );
  }
  return proveCertificate(certificate, x5t, req);
}

function checkKey(
  dpop: Dpop | undefined,
  jkt: string | undefined,
  { req, outgoing, token, source }: Presentation,
): MaybePromise<void> {
  if (!dpop) {
    if (jkt === undefined) return;
    throw notProven('The token is bound to a DPoP key. Set `dpop` on the guard to accept it.');
  }
  if (source === 'headers' && jkt !== undefined) throw notProven(HEADERS_ALONE);
  // The guard reads `Authorization: DPoP` before any extractor, so that header gave the token.
  const cameAsDpop = source !== 'given' && hasDpopScheme(req);
  if (jkt === undefined) {
    if (!dpop.isRequired && !cameAsDpop) return;
    const conflict = cameAsDpop ? 'it came as Authorization: DPoP' : '`dpop.required` is set';
    throw notProven(
      `The token is not bound to a DPoP key (it has no "cnf.jkt"), but ${conflict}.`,
      'The token must be bound to a DPoP key.',
    );
  }
  if (cameAsDpop || source === 'given') return dpop.prove(jkt, token as string, req, outgoing);
  throw notProven(
    'The token is bound to a DPoP key, but came as a bearer token.',
    'Send this token as Authorization: DPoP, with a proof.',
  );
}

export function createBindingCheck(
  dpop: Dpop | undefined,
  certificate: CertificateOptions | undefined,
): BindingCheck {
  return (parsed, presented) => {
    const { jkt, x5t } = readBinding(parsed);
    // The DPoP key is checked last, because that check records the proof as used.
    return andThen(checkCertificate(certificate, x5t, presented), () =>
      checkKey(dpop, jkt, presented),
    );
  };
}

/**
 * The check for a guard with neither `dpop` nor `certificate`. A bound token in a request passes
 * with a warning, but not if it is opaque, or is given to `verifyToken`.
 */
export function createBindingWarning(): BindingCheck {
  const warn = warningOnce('binding_unchecked');
  return (parsed, { source }) => {
    if (parsed.claims.cnf === undefined) return;
    if (parsed.isOpaque) {
      throw notProven(
        'The token is bound to its sender (it has a "cnf"), which this guard cannot check. Set ' +
          '`dpop` or `certificate`.',
      );
    }
    if (source === 'headers') throw notProven(HEADERS_ALONE);
    if (source === 'given') {
      throw notProven(
        'The token has a "cnf" claim, which this guard cannot check. Set `dpop` or `certificate` ' +
          'and give verifyToken the request, or write dpop: false to accept it as a bearer token.',
      );
    }
    warn(
      'A token with a "cnf" claim was accepted as a bearer token, so a stolen copy would work ' +
        'too. Set `dpop` or `certificate` to check its binding, or write dpop: false to accept ' +
        'such tokens unchecked.',
    );
  };
}
