import { URLSearchParams, type URL } from 'node:url';
import { isObject, own } from '../../base/values';
import { checkFetchResult, readJson, showUrl, type Fetch } from '../../keys/remote/fetch-json';

/** What the provider says of one token (RFC 7662 §2.2). */
export type Introspection = Record<string, unknown> & { active: boolean };

export interface Endpoint {
  url: URL;
  clientId: string;
  clientSecret: string;
  fetch: Fetch;
}

/** RFC 6749 §2.3.1 has the id and the secret form-encoded first, and providers do decode them. */
function basicCredentials({ clientId, clientSecret }: Endpoint): string {
  const pair = [clientId, clientSecret].map(encodeURIComponent).join(':');
  return `Basic ${Buffer.from(pair).toString('base64')}`;
}

function explainStatus(status: number, error: unknown): string {
  if (status >= 300 && status < 400) return '. jwtgate follows no redirect, so correct `url`';
  if (status === 401 || status === 403 || error === 'invalid_client') {
    return '. Check `clientId` and `clientSecret`, and that this client may introspect tokens';
  }
  // Shows only a code, since the provider's other text may quote the token.
  return typeof error === 'string' && /^[a-z_]{1,40}$/.test(error) ? ` (${error})` : '';
}

/** Asks the provider about a token. Throws if the provider gives no answer about that token. */
export async function askProvider(
  endpoint: Endpoint,
  token: string,
  signal: AbortSignal,
): Promise<Introspection> {
  const { url, fetch } = endpoint;
  const init = {
    method: 'POST',
    headers: {
      accept: 'application/json',
      authorization: basicCredentials(endpoint),
      'content-type': 'application/x-www-form-urlencoded',
    },
    body: new URLSearchParams({ token, token_type_hint: 'access_token' }).toString(),
    redirect: 'manual',
    cache: 'no-store',
    signal,
  } as const;
  const response = await fetch(url.href, init);
  checkFetchResult(response);
  if (response.redirected) throw new Error('`fetch` followed a redirect. Pass `init` on to fetch');
  const { status } = response;
  if (status === 200) {
    const answer = await readJson(response, url, signal);
    if (isObject(answer) && typeof answer.active === 'boolean') return answer as Introspection;
    throw new Error(`${showUrl(url)} did not say "active": true or false`);
  }
  const error = own(await readJson(response, url, signal).catch(() => undefined), 'error');
  // This is the token's fault, and no outage: oidc-provider answers so to any JWT.
  if (status === 400 && error === 'unsupported_token_type') return { active: false };
  throw new Error(`${showUrl(url)} answered with status ${status}${explainStatus(status, error)}`);
}
