import type { IncomingMessage } from 'node:http';
import { URL } from 'node:url';
import { ConfigError } from '../base/errors';
import { checkOptions, expecting, text } from '../base/option-checks';
import type { Check, OptionChecks } from '../base/option-checks';
import { isList, toList, type OneOrMany } from '../base/values';
import type { Dpop } from '../binding/dpop';
import { publicUrl, publicUrls } from '../binding/options';
import { publicJson, refusing, requireMethod } from '../http/answers';
import type { Extractor } from '../http/callbacks';
import { isWord } from '../http/challenge';
import type { Handler } from '../http/exchange';
import { wholePathOf } from '../http/requests';
import { bearerMethodsOf } from './extractors';

/**
 * The guard's `resource` option: the content of the metadata document (RFC 9728) that tells OAuth
 * clients how to get a token for your API.
 */
export interface ResourceOptions {
  /**
   * The public URL that identifies your API, such as `'https://api.example.com'`. The guard then
   * serves its metadata document at `https://api.example.com/.well-known/oauth-protected-resource`.
   * This option does not check a token's `aud` claim: set `audience` for that check.
   * @see docs/guides/resource-metadata.md
   */
  url: string | undefined;
  /**
   * The issuer URLs of the providers from which a client can get a token for your API. The metadata
   * document only lists these issuers: they do not change which tokens the guard accepts.
   * @defaultValue none in `jwtMiddleware`; the value of `issuer` in `mcpAuth`
   */
  authorizationServers?: OneOrMany<string | undefined>;
  /**
   * The scopes that the metadata document lists as available to clients. The guard does not require
   * a token to have these scopes. To require a scope, use `requireScopes`.
   * @defaultValue none
   */
  scopes?: readonly string[];
  /**
   * A name for your API that a client can show to people. The metadata document publishes the name
   * as `resource_name`.
   * @defaultValue none
   */
  name?: string;
  /**
   * The public URL of the metadata document. Set this option if a gateway sends your app only the
   * paths under a prefix such as `/prod`, because clients then cannot reach the default address.
   * @defaultValue `/.well-known/oauth-protected-resource` between your API URL's host and path
   * @see docs/guides/resource-metadata.md#behind-a-gateway
   */
  metadataUrl?: string | undefined;
}

export const scopeList: Check = expecting(
  "a list of scopes in ASCII with no spaces, such as ['read', 'write']",
  (value) => isList(value) && [...value].every(isWord),
);

const RESOURCE_CHECKS: OptionChecks<ResourceOptions> = {
  url: publicUrl,
  authorizationServers: publicUrls,
  scopes: scopeList,
  name: text,
  metadataUrl: publicUrl,
};

export const resourceCheck: Check = (value) => {
  checkOptions('`resource`', value, RESOURCE_CHECKS, ['url']);
};

/** The ways in which a guard accepts tokens, which its metadata document lists. */
interface Accepted {
  extractors: readonly Extractor[];
  dpop: Dpop | undefined;
  hasCertificates: boolean;
}

/** A guard's metadata document (RFC 9728): its URL, and a handler that serves it. */
export interface Metadata {
  url: string;
  isAskedFor: (req: IncomingMessage) => boolean;
  serve: Handler;
}

function unlessEmpty<T>(list: readonly T[] = []): readonly T[] | undefined {
  return list.length > 0 ? list : undefined;
}

function toDocument(resource: ResourceOptions, accepted: Accepted): object {
  const { extractors, dpop, hasCertificates } = accepted;
  return {
    resource: resource.url,
    resource_name: resource.name,
    authorization_servers: unlessEmpty(toList(resource.authorizationServers ?? [])),
    scopes_supported: unlessEmpty(resource.scopes),
    bearer_methods_supported: dpop?.isRequired
      ? undefined
      : unlessEmpty(bearerMethodsOf(extractors)),
    dpop_signing_alg_values_supported: dpop?.algorithms,
    dpop_bound_access_tokens_required: dpop?.isRequired,
    tls_client_certificate_bound_access_tokens: hasCertificates || undefined,
  };
}

/**
 * The paths at which a request for `metadataUrl` may arrive: its whole path, and that path without
 * leading segments that it shares with the resource's path, which a gateway may strip.
 */
function pathsBehindGateway(metadataUrl: string, resourcePath: string): string[] {
  const { pathname } = new URL(metadataUrl);
  const [own, resource] = [pathname.split('/'), resourcePath.split('/')];
  const firstOwn = own.findIndex((segment, index) => segment !== resource[index]);
  if (!own[firstOwn]) {
    throw new ConfigError(
      '`metadataUrl` needs a path of its own, or the document would hide a route of the API. ' +
        'End it in /.well-known/oauth-protected-resource.',
    );
  }
  return own.slice(0, firstOwn).map((_, index) => `/${own.slice(index + 1).join('/')}`);
}

export function createMetadata(resource: ResourceOptions, accepted: Accepted): Metadata {
  const { metadataUrl } = resource;
  const { origin, pathname } = new URL(resource.url as string);
  const path = `/.well-known/oauth-protected-resource${pathname === '/' ? '' : pathname}`;
  // The document is served with and without a final slash, since clients differ in keeping it.
  const paths = [path, path.replace(/\/$/, '')];
  if (metadataUrl) paths.push(...pathsBehindGateway(metadataUrl, pathname));
  const body = JSON.stringify(toDocument(resource, accepted));

  const isAskedFor = (req: IncomingMessage): boolean => paths.includes(wholePathOf(req));
  const serve = refusing({}, (exchange) => {
    const { request, outgoing } = exchange;
    if (!isAskedFor(request)) return undefined;
    outgoing.setHeader('Access-Control-Allow-Origin', '*');
    requireMethod(request, 'GET', 'HEAD', 'OPTIONS');
    if (request.method !== 'OPTIONS') return publicJson(exchange, body);
    // Answers the CORS preflight that browsers make, because MCP clients send a custom header.
    return { status: 204, headers: { 'Access-Control-Allow-Headers': '*' } };
  });
  return { url: metadataUrl ?? origin + path, isAskedFor, serve };
}
