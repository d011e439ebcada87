import type { IncomingMessage } from 'node:http';
import { URL } from 'node:url';
import { ConfigError } from '../base/errors';
import { toList } from '../base/values';
import { checkIsMounted, checkIsResponse } from '../http/arguments';
import { bearerMethodsOf } from './extractors';
import { wholePathOf } from '../http/paths';
import {
  answerFailure,
  requireMethod,
  requireNext,
  sendNoContent,
  sendPublicJson,
} from '../http/respond';
import type { Extractor, Middleware } from '../http/types';
import type { Dpop } from '../binding/dpop';
import type { ResourceOptions } from '../binding/options';

/** The ways in which a guard accepts tokens, which its metadata document lists. */
interface Accepted {
  extractors: readonly Extractor[];
  dpop: Dpop | undefined;
  hasCertificates: boolean;
}

/** A guard's metadata document (RFC 9728): its URL, and middleware that serves it. */
export interface Metadata {
  url: string;
  isAskedFor: (req: IncomingMessage) => boolean;
  serve: Middleware;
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

  function isAskedFor(req: IncomingMessage): boolean {
    checkIsMounted(req);
    return paths.includes(wholePathOf(req));
  }

  const serve: Middleware = (req, res, next) => {
    if (!isAskedFor(req)) return requireNext(req, res, next)();
    try {
      checkIsResponse(res);
      res.setHeader('Access-Control-Allow-Origin', '*');
      requireMethod(req, 'GET', 'HEAD', 'OPTIONS');
    } catch (error) {
      return answerFailure(error, req, res, next);
    }
    if (req.method === 'OPTIONS') {
      // Answers the CORS preflight that browsers make, because MCP clients send a custom header.
      res.setHeader('Access-Control-Allow-Headers', '*');
      return sendNoContent(res);
    }
    sendPublicJson(res, body);
  };
  return { url: metadataUrl ?? origin + path, isAskedFor, serve };
}
