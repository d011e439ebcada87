import type { IncomingMessage } from 'node:http';
import { JwtError, type JwtErrorCode } from '../base/errors';
import { expecting, type Check } from '../base/option-checks';
import type { Exchange, Outgoing } from './exchange';

export const DEFAULT_REALM = 'api';
export const EXPOSE_HEADERS = 'Access-Control-Expose-Headers';

/** What RFC 6750 allows between quotes: printable ASCII without `"` and `\`. */
const UNQUOTABLE = /[^\x20\x21\x23-\x5b\x5d-\x7e]/g;
const MAX_DESCRIPTION_LENGTH = 200;

/** The `error` that a challenge names for each code. Any other 401 gets `invalid_token`. */
const OAUTH_ERRORS: Partial<Record<JwtErrorCode, string>> = {
  request_malformed: 'invalid_request',
  authentication_insufficient: 'insufficient_user_authentication',
  insufficient_scope: 'insufficient_scope',
  forbidden: 'insufficient_scope',
};

/** The settings that go into every `WWW-Authenticate` challenge of one guard. */
export interface ChallengeSettings {
  realm: string;
  dpop?: { isRequired: boolean; algorithms: readonly string[] } | undefined;
  metadata?: { url: string } | undefined;
  /** The scopes that the guard itself requires. */
  scopes?: readonly string[] | undefined;
}

/** What a route rule asks for. */
export interface Demands {
  scopes?: readonly string[];
  acrValues?: readonly string[] | undefined;
  maxAge?: number | undefined;
}

type Parameters = Record<string, string | number | undefined>;

export function isQuotable(value: unknown): value is string {
  return typeof value === 'string' && value !== '' && value.search(UNQUOTABLE) === -1;
}

/** Whether a value can be a member of a space-separated list in a challenge, such as a scope. */
export function isWord(value: unknown): value is string {
  return isQuotable(value) && !value.includes(' ');
}

export const realmCheck: Check = expecting('printable ASCII without " or \\', isQuotable);

export function hasDpopScheme({ headers }: Partial<IncomingMessage>): boolean {
  return /^dpop +[^ ]/i.test(headers?.authorization ?? '');
}

/** A value for `EXPOSE_HEADERS` that keeps what the app's CORS middleware has exposed. */
export function exposing(outgoing: Outgoing, ...names: string[]): string {
  return [outgoing.getHeader(EXPOSE_HEADERS) ?? [], names].flat().join(', ');
}

function format(scheme: string, parameters: Parameters): string {
  let list = '';
  for (const name in parameters) {
    const value = parameters[name];
    if (value !== undefined) list += `${list && ','} ${name}="${value}"`;
  }
  return scheme + list;
}

/** The `error` for a fault in a DPoP proof. A failure of the `cnf` claim is the token's fault. */
function proofErrorOf({ code, failures }: JwtError): string | undefined {
  if (code === 'nonce_required') return 'use_dpop_nonce';
  return code === 'proof_invalid' && failures.length === 0 ? 'invalid_dpop_proof' : undefined;
}

function describe(thrown: JwtError, error: string, { metadata }: ChallengeSettings): Parameters {
  if (thrown.code === 'token_missing') return {};
  // Names no error: on `insufficient_scope`, a client that follows metadata would authorize again,
  // and no new scope can satisfy a rule about other claims.
  if (thrown.code === 'forbidden' && metadata) return {};
  const description = thrown.message.slice(0, MAX_DESCRIPTION_LENGTH).replace(UNQUOTABLE, '?');
  return { error, error_description: description };
}

function challengesFor(
  thrown: JwtError,
  fault: Parameters,
  { realm, dpop, metadata, scopes = [] }: ChallengeSettings,
  req: IncomingMessage,
  demands: Demands,
): string {
  // Lists the guard's scopes beside the rule's, since a client may next ask for exactly this list.
  const needed = new Set([...scopes, ...(demands.scopes ?? [])]);
  const advice = {
    scope: [...needed].join(' ') || undefined,
    acr_values: demands.acrValues?.join(' '),
    max_age: demands.maxAge,
    resource_metadata: metadata?.url,
  };
  const asBearer = format('Bearer', { realm, ...fault, ...advice });
  if (!dpop) return asBearer;
  const asDpop = (told: Parameters): string =>
    format('DPoP', { realm, ...told, algs: dpop.algorithms.join(' '), ...advice });

  // RFC 9449 §7.2: an error goes with the scheme that was tried, and with both if that is unclear.
  if (dpop.isRequired) return asDpop(fault);
  if (thrown.code === 'request_malformed') return `${asBearer}, ${asDpop(fault)}`;
  if (hasDpopScheme(req) || proofErrorOf(thrown)) return asDpop(fault);
  // The MCP SDK reads the header only if Bearer comes first.
  return `${asBearer}, ${asDpop({})}`;
}

/** Adds `WWW-Authenticate` to a refusal that calls for it, by RFC 6750, 9449, 9470 and 9728. */
export function addChallenge(
  thrown: unknown,
  settings: ChallengeSettings,
  { request, outgoing }: Exchange,
  demands: Demands = {},
): void {
  if (!(thrown instanceof JwtError)) return;
  const { code, status, headers } = thrown;
  const error = proofErrorOf(thrown) ?? OAUTH_ERRORS[code] ?? (status === 401 && 'invalid_token');
  if (!error) return;
  headers['WWW-Authenticate'] = challengesFor(
    thrown,
    describe(thrown, error, settings),
    settings,
    request,
    demands,
  );

  // Exposes the challenges that say what to do next, so that a page on another origin can read them.
  if (settings.dpop) headers[EXPOSE_HEADERS] = exposing(outgoing, 'WWW-Authenticate', 'DPoP-Nonce');
  else if (settings.metadata || code === 'authentication_insufficient') {
    headers[EXPOSE_HEADERS] = exposing(outgoing, 'WWW-Authenticate');
  }
}
