import { URL as NodeUrl } from 'node:url';
import { sharedValue } from '../../base/copies';
import { ConfigError } from '../../base/errors';
import { checkOptions, expecting, type Check } from '../../base/option-checks';
import { isObject, isText, omit, own, withoutUndefined } from '../../base/values';
import { discoverKeys } from '../../keys/remote/remote-keys';
import type { Claims } from '../../token/types';
import type { InternalRules } from '../../token/verify/options';
import type { Pass } from '../guard/context';
import { createGuard, type Guard } from '../guard/guard';
import { MIDDLEWARE_CHECKS, type MiddlewareOptions } from '../guard/options';
import { checkAllScopes, scopesOf } from '../guard/route-rules';
import { resolveGuardOptions } from '../guard/settings';
import { publicUrl, refuseUnset, resourceCheck, scopeList, type ResourceOptions } from './options';

/** Options of {@link mcpAuth}. */
export interface McpAuthOptions<T = Claims, User = unknown> extends Omit<
  MiddlewareOptions<T, User>,
  'issuer' | 'issuers' | 'resource'
> {
  /** The public URL of the MCP endpoint, as clients are given it. */
  url: string | undefined;
  /** The authorization server. */
  issuer: string | undefined;
  /** A token needs all of these. */
  scopes?: readonly string[];
  /** More for the metadata, such as a `name`, or `scopes` that only some tools need. */
  resource?: Omit<ResourceOptions, 'url'>;
}

/** `req.auth`, which the MCP SDK hands to a tool as `authInfo`. */
export interface McpAuthInfo<T = Claims, User = unknown> {
  token: string;
  /** Empty if the token names no client. */
  clientId: string;
  scopes: string[];
  /** In seconds. */
  expiresAt?: number;
  resource: URL;
  extra: { claims: T; user?: User };
}

/** RFC 9068's name, then those of OpenID Connect, Okta and Entra. */
const CLIENT_CLAIMS = ['client_id', 'azp', 'cid', 'appid'];

const CHECKS: Record<string, Check> = {
  ...omit(MIDDLEWARE_CHECKS, ['issuers']),
  url: publicUrl,
  issuer: publicUrl,
  scopes: scopeList,
  resource: expecting(
    '{ name, scopes, authorizationServers, metadataUrl }, with no `url` of its own',
    (value) => isObject(value) && !('url' in value),
  ),
};

/** As for route rules, the token that middleware let in keeps counting after a `verifyRequest`. */
const passedMiddleware = sharedValue('passedMcpAuth', new WeakSet<object>());

/** ASCII letters only: `toLowerCase` would turn the Kelvin sign of another host into a "k". */
function withLowerCaseOrigin(url: string): string {
  return url.replace(/^https?:\/\/[^/?#]*/i, (origin) =>
    origin.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  );
}

function audienceRules(url: string): Pick<MiddlewareOptions, 'audience'> & InternalRules {
  return {
    // Clients ask for the URL as a parser writes it, which gives a bare origin a final slash.
    audience: [...new Set([withLowerCaseOrigin(url), new NodeUrl(url).href])],
    normaliseAudience: withLowerCaseOrigin,
  };
}

function toAuthInfo(
  { token, verified, user }: Pass,
  { url, metadataUrl }: ResourceOptions,
): McpAuthInfo<unknown> {
  const { claims } = verified.parsed;
  return withoutUndefined({
    token,
    clientId: CLIENT_CLAIMS.map((name) => own(claims, name)).find(isText) ?? '',
    scopes: scopesOf(claims),
    expiresAt: claims.exp as number | undefined,
    resource: new NodeUrl(url as string),
    // Version 2 of the SDK puts this in its own challenges, or else the well-known address.
    resourceMetadataUrl: metadataUrl,
    extra: withoutUndefined({ claims: verified.claims, user }),
  });
}

/**
 * Makes the guard of an MCP server. It publishes its metadata, and tells tools who is calling.
 * @example app.use(mcpAuth({ url: 'https://mcp.example.com/mcp', issuer, scopes: ['tools'] }));
 */
export function mcpAuth<T = Claims, User = unknown>(
  options: McpAuthOptions<T, User> & { credentialsOptional?: false },
): Guard<T, never, User>;
/** With optional credentials, an anonymous request has no `req.auth`. */
export function mcpAuth<T = Claims, User = unknown>(
  options: McpAuthOptions<T, User>,
): Guard<T, undefined, User>;
export function mcpAuth<T, User>(options: McpAuthOptions<T, User>): Guard<T, never, User> {
  checkOptions('mcpAuth', options, CHECKS, ['url', 'issuer']);
  refuseUnset(options, 'scopes');
  if (options.userProperty === 'auth') {
    throw new ConfigError("mcpAuth sets req.auth itself, so `userProperty` cannot be 'auth'.");
  }
  const { url: given, scopes: listed = [], resource: more, ...own } = withoutUndefined(options);
  const [url, scopes] = [given as string, [...listed]];
  const resource = {
    url,
    authorizationServers: own.issuer,
    scopes,
    ...withoutUndefined(more ?? {}),
  };
  resourceCheck(resource, 'resource');

  const settings = resolveGuardOptions({
    // RS256 is the one algorithm that RFC 9068 asks of every provider.
    ...(!('key' in options) && { key: discoverKeys(own.issuer), algorithm: 'RS256' }),
    ...(!('audience' in own) && audienceRules(url)),
    ...own,
    resource: { ...resource, scopes: [...new Set([...scopes, ...resource.scopes])] },
  });
  const setAuth = (req: object, pass: Pass | undefined): unknown =>
    Reflect.set(req, 'auth', pass && toAuthInfo(pass, resource));
  return createGuard({
    ...settings,
    scopes,
    checkScopes: ({ claims }) => checkAllScopes(claims, scopes),
    onAttach(req, pass) {
      if (pass) passedMiddleware.add(req);
      // An anonymous request keeps a `req.auth` that is another library's.
      if (pass || passedMiddleware.delete(req)) setAuth(req, pass);
    },
    onCall(req, pass) {
      if (!passedMiddleware.has(req)) setAuth(req, pass);
    },
  });
}
