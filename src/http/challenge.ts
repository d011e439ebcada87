import { JwtError, type JwtErrorCode } from '../errors';
import { expecting, type Check } from '../options';

export const DEFAULT_REALM = 'api';

/** What RFC 6750 allows between quotes: printable ASCII without `"` and `\`. */
const UNQUOTABLE = /[^\x20\x21\x23-\x5b\x5d-\x7e]/g;
const MAX_DESCRIPTION_LENGTH = 200;

const BEARER_ERRORS: Partial<Record<JwtErrorCode, string>> = {
  request_malformed: 'invalid_request',
  insufficient_scope: 'insufficient_scope',
  forbidden: 'insufficient_scope',
};

export function isQuotable(value: unknown): value is string {
  return typeof value === 'string' && value !== '' && value.search(UNQUOTABLE) === -1;
}

export const realmCheck: Check = expecting('printable ASCII without " or \\', isQuotable);

/** Adds the `WWW-Authenticate` header of RFC 6750 to a refusal that calls for one. */
export function addChallenge(thrown: unknown, realm: string, scope?: string): void {
  if (!(thrown instanceof JwtError)) return;
  const error = thrown.status === 401 ? 'invalid_token' : BEARER_ERRORS[thrown.code];
  if (!error) return;

  let challenge = `Bearer realm="${realm}"`;
  if (thrown.code !== 'token_missing') {
    const description = thrown.message.slice(0, MAX_DESCRIPTION_LENGTH).replace(UNQUOTABLE, '?');
    challenge += `, error="${error}", error_description="${description}"`;
  }
  if (scope !== undefined) challenge += `, scope="${scope}"`;
  thrown.headers['WWW-Authenticate'] = challenge;
}
