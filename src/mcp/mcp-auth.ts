import type { IncomingMessage } from 'node:http';
import { URL as NodeUrl } from 'node:url';
import { sharedValue } from '../base/copies';
import { ConfigError } from '../base/errors';
import { andThen } from '../base/maybe-async';
import { checkOptions, expecting, type Check } from '../base/option-checks';
import { isObject, isText, omit, own, withoutUndefined, type OneOrMany } from '../base/values';
import { publicUrl, refuseUnset } from '../binding/options';
import { toGuard, type Guard } from '../factories/guard';
import { findCall, latestContext, type AuthContext, type Pass } from '../guard/context';
import { createGuardCore, type GuardCore } from '../guard/guard';
import { resourceCheck, scopeList, type ResourceOptions } from '../guard/metadata';
import { hasOnlyOpaque } from '../guard/opaque-tokens';
import { MIDDLEWARE_CHECKS, type MiddlewareOptions } from '../guard/options';
import { grantedScopes } from '../guard/route-rules';
import { resolveGuardOptions } from '../guard/settings';
import type { Handler } from '../http/exchange';
import { RequestNote } from '../http/request-state';
import { fetchRequestOf, messageOf } from '../http/requests';
import type { RemoteKeys } from '../keys/remote/types';
import { discoverKeys } from '../keys/remote/remote-keys';
import type { KeyInput } from '../keys/types';
import type { AlgorithmOption } from '../token/signing-method';
import type { Claims } from '../token/types';
import type { InternalRules, KeyGetter } from '../token/verify/options';

/** Options of {@link mcpAuth}. */
export interface McpAuthOptions<T = Claims, User = unknown> extends Omit<
  MiddlewareOptions<T, User>,
  'issuer' | 'issuers' | 'resource'
> {
  /**
   * The public URL of your MCP endpoint, exactly as you give it to clients, such as
   * `'https://mcp.example.com/mcp'`. The guard tells clients to ask for a token for this URL.
   * Unless you set `audience`, a token's `aud` claim must name this URL.
   */
  url: string | undefined;
  /**
   * The issuer URL of your provider (the OAuth authorization server). A token's `iss` claim must be
   * exactly this URL. The guard also tells clients to get their tokens from this provider.
   */
  issuer: string | undefined;
  /**
   * The scopes that every token must have. A token that lacks any of these scopes gets a 403
   * `insufficient_scope`. `scopes: undefined`, as from an unset environment variable, throws a
   * `ConfigError` at start-up.
   * @defaultValue none
   */
  scopes?: readonly string[];
  /**
   * The keys that verify tokens, in any form that `jwtMiddleware` accepts. If you set `key`, you
   * must also set `algorithm`.
   * @defaultValue `discoverKeys(issuer)`, but none if you set `opaque` and no `algorithm`
   */
  key?: OneOrMany<KeyInput | RemoteKeys> | KeyGetter;
  /**
   * The algorithm with which your provider signs tokens, or a list of algorithms. The guard refuses
   * a token that is signed with any other algorithm.
   * @defaultValue `'RS256'` if you leave `key` out; otherwise you must set `algorithm`
   */
  algorithm?: AlgorithmOption;
  /**
   * The value that a token's `aud` claim must contain, or a list of accepted values. Set `audience`
   * if your provider does not put the URL of the MCP endpoint in `aud`.
   * @defaultValue the value of the option `url`
   * @see docs/reference/mcp-auth.md#the-default-audience
   */
  audience?: OneOrMany<string> | false | undefined;
  /**
   * Adds to the metadata document, the JSON that tells clients how to get a token. For example,
   * `{ scopes: ['admin'] }` advertises a scope without requiring it of every token. `mcpAuth`
   * publishes the document even without this option.
   * @defaultValue a document made from the options `url`, `issuer` and `scopes`
   * @see docs/reference/mcp-auth.md#the-metadata-document
   */
  resource?: Omit<ResourceOptions, 'url'>;
}

/**
 * Describes the caller of an MCP server. `mcpAuth` puts this object on `req.auth`, and the MCP SDK
 * passes the object to each tool as `authInfo`.
 */
export interface McpAuthInfo<T = Claims, User = unknown> {
  /** The access token, as the client sent it. */
  token: string;
  /**
   * The id of the client application, from the first of the claims `client_id`, `azp`, `cid` and
   * `appid` that the token has. If the token has none of these claims, `clientId` is an empty
   * string.
   */
  clientId: string;
  /** The token's scopes: what `scopesOf` returned, or else its `scope` claim, or else `scp`. */
  scopes: string[];
  /** When the token expires: its `exp` claim, in seconds since 1970. */
  expiresAt?: number;
  /** The `url` option of `mcpAuth`, as a `URL` object. */
  resource: URL;
  /**
   * `extra.claims` has the token's verified claims. If you set `loadUser`, `extra.user` is the user
   * that `loadUser` returned.
   */
  extra: { claims: T; user?: User };
}

/** The claims that name the client: in RFC 9068, OpenID Connect, Okta and Entra, in that order. */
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

/**
 * The requests that the middleware has let in. A later `verifyRequest` does not change their
 * `req.auth`, just as it does not change the token that route rules see.
 */
const passedMiddleware = sharedValue('mcpAuthNote', new RequestNote<boolean>());

/**
 * Lowers the case of a URL's scheme and host, in ASCII letters only. `toLowerCase` would turn the
 * Kelvin sign into a "k", and so make another host match.
 */
function withLowerCaseOrigin(url: string): string {
  return url.replace(/^https?:\/\/[^/?#]*/i, (origin) =>
    origin.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  );
}

function audienceRules(url: string): Pick<MiddlewareOptions, 'audience'> & InternalRules {
  return {
    // Also accepts the URL as a parser writes it, since clients add a final slash to a bare origin.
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
    scopes: [...grantedScopes(verified)],
    expiresAt: claims.exp as number | undefined,
    resource: new NodeUrl(url as string),
    // For the challenges that version 2 of the SDK makes. Without it, they name the well-known URL.
    resourceMetadataUrl: metadataUrl,
    extra: withoutUndefined({ claims: verified.claims, user }),
  });
}

/** Makes a guard put each of its results on `req.auth`, where the MCP SDK looks for the caller. */
function settingAuth(core: GuardCore, resource: ResourceOptions): GuardCore {
  function setAuth(req: IncomingMessage, context: AuthContext | undefined): void {
    const auth = context?.verified && toAuthInfo(context as Pass, resource);
    // The SDK's transport gets Node's own request, or the Fetch `Request`.
    for (const one of [req, fetchRequestOf(req) ?? messageOf(req)]) Reflect.set(one, 'auth', auth);
  }
  const after =
    (handle: Handler): Handler =>
    (exchange) =>
      andThen(handle(exchange), (answer) => {
        if (answer) return answer;
        const { request } = exchange;
        const context = latestContext(request) as AuthContext;
        // On an anonymous request, `req.auth` is cleared only if mcpAuth set it, not another library.
        if (context.verified || passedMiddleware.get(request)) setAuth(request, context);
        passedMiddleware.set(request, Boolean(context.verified));
        return undefined;
      });
  return {
    ...core,
    handle: after(core.handle),
    handleWithoutResponse: after(core.handleWithoutResponse),
    verifyRequest: (exchange) =>
      core.verifyRequest(exchange).finally(() => {
        const { request } = exchange;
        if (!passedMiddleware.get(request)) setAuth(request, findCall(request, core.settings));
      }),
  };
}

/**
 * Makes a guard for a Model Context Protocol (MCP) server. The guard verifies each access token,
 * and puts the caller's details on `req.auth`. It also serves a metadata document: JSON that tells
 * clients which provider issues your tokens. It does not check that the MCP session in a request's
 * `Mcp-Session-Id` header belongs to the caller.
 * @example
 * ```ts
 * import { mcpAuth } from 'jwtgate/mcp';
 *
 * app.use(mcpAuth({ url: 'https://mcp.example.com/mcp', issuer: 'https://id.example.com' }));
 * ```
 * @see docs/guides/mcp.md
 */
export function mcpAuth<T = Claims, User = unknown>(
  options: McpAuthOptions<T, User> & { credentialsOptional?: false },
): Guard<T, never, User>;
/** Makes an MCP guard with `credentialsOptional`. An anonymous request gets no `req.auth`. */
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

  const findsKeys = !('key' in options) && !hasOnlyOpaque(own);
  const settings = resolveGuardOptions({
    // RS256 is the one algorithm that RFC 9068 asks of every provider.
    ...(findsKeys && { key: discoverKeys(own.issuer), algorithm: 'RS256' }),
    ...(!('audience' in own) && audienceRules(url)),
    ...own,
    resource: { ...resource, scopes: [...new Set([...scopes, ...resource.scopes])] },
  });
  return toGuard(settingAuth(createGuardCore({ ...settings, scopes }), resource));
}
