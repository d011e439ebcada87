import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { URL } from 'node:url';
import { ConfigError } from '../base/errors';
import { isFunction } from '../base/option-checks';
import { isObject, own, typeName } from '../base/values';
import { hideState, RequestNote, shareState } from './request-state';

// Mocks and adapters make partial requests, so each check asks only for what is used.

export function checkIsRequest(owner: string, req: unknown): void {
  if (isObject(req)) return;
  throw new ConfigError(`${owner} takes a request, but got ${typeName(req)}.`);
}

export function headersOf(req: unknown): IncomingHttpHeaders {
  const headers = (req as Partial<IncomingMessage> | null | undefined)?.headers;
  if (typeof headers === 'object' && (headers as unknown) !== null) return headers;
  const actual = isObject(req) ? 'an object with no `headers`' : typeName(req);
  const hint = isObject(own(req, 'raw')) ? ' Pass its `raw` property, which is the request.' : '';
  const isPromise = isObject(req) && isFunction(req.then);
  throw new ConfigError(
    `A token is read from a request, but this is ${isPromise ? 'a promise. Await it' : actual}.${hint}`,
  );
}

export function pathOf({ url = '' }: Pick<IncomingMessage, 'url'>): string {
  const end = url.indexOf('?');
  return end === -1 ? url : url.slice(0, end);
}

/** The request's URL including the mount path, which Express and Connect take off `url`. */
export function wholeUrlOf(req: IncomingMessage & { originalUrl?: string }): string {
  return req.originalUrl ?? req.url ?? '';
}

export function wholePathOf(req: IncomingMessage): string {
  return pathOf({ url: wholeUrlOf(req) });
}

/** What Express rewrites on a request as the request enters each router. */
export interface Routing {
  url: unknown;
  baseUrl: unknown;
  params: unknown;
}

export function routingOf(req: object): Routing {
  const { url, baseUrl, params } = req as Routing;
  return { url, baseUrl, params };
}

/** The request as it was when it had this routing. */
export function withRouting(req: IncomingMessage, routing: Routing): IncomingMessage {
  const isSame = Object.entries(routing).every(([name, value]) => Reflect.get(req, name) === value);
  if (isSame) return req;
  const view = { __proto__: req, ...routing };
  shareState(req, view);
  return view as unknown as IncomingMessage;
}

/** Whether `Accept` ranks `type` above JSON. A tie goes to JSON, since axios asks for both. */
export function prefersToJson(
  { headers: { accept = '' } }: IncomingMessage,
  type: string,
): boolean {
  const weights = new Map<string, number>();
  for (const range of accept.toLowerCase().split(',')) {
    const [name = '', ...parameters] = range.split(';').map((part) => part.trim());
    weights.set(name, Number(parameters.find((part) => part.startsWith('q='))?.slice(2) ?? 1));
  }
  return (weights.get(type) ?? 0) > (weights.get('application/json') ?? 0);
}

/**
 * Recognises a Fetch `Request` by its headers, since frameworks bring their own `Request` class.
 */
export function isFetchRequest(req: IncomingMessage | Request): req is Request {
  const headers = req.headers as Partial<Headers> | null | undefined;
  return isFunction(headers?.get) && Symbol.iterator in headers;
}

/** The request that callbacks get when `verifyToken` is called without one. */
export function emptyRequest(): IncomingMessage {
  return { method: '', url: '', headers: {} } as unknown as IncomingMessage;
}

/** The Fetch `Request` behind a result of `inNodeShape`. */
export function fetchRequestOf(req: IncomingMessage): Request | undefined {
  const { original } = req as { original?: Request };
  return original && isFetchRequest(original) ? original : undefined;
}

/** Recognises `Headers` by its methods, since Next.js brings its own class. */
export function isHeaders(value: unknown): value is Headers {
  return isObject(value) && isFunction(value.append) && isFunction(value.getSetCookie);
}

/** Node's own request, which Fastify keeps in `raw`. */
export function messageOf(req: IncomingMessage & { raw?: unknown }): IncomingMessage {
  const { raw } = req;
  return isObject(raw) && isObject(raw.headers) ? (raw as unknown as IncomingMessage) : req;
}

/** The fields that jwtgate has read from a Fetch request, which each later view of it shows. */
export const fieldsRead = new RequestNote<object>();

function toView(holder: object, all: Headers, method: string, target: string): IncomingMessage {
  const url = URL.canParse(target) ? new URL(target) : undefined;
  const headers: Record<string, string | undefined> = Object.fromEntries(all);
  // Over HTTP/2, and in a request that was built by hand, only the URL has the host.
  headers.host ??= url?.host;
  // Keeps `headers.get`, for callbacks that were written for Fetch.
  Object.defineProperty(headers, 'get', { value: (name: string) => all.get(name) });
  const view = { method, url: url ? url.pathname + url.search : target, headers };
  shareState(holder, view);
  return view as unknown as IncomingMessage;
}

/** Lets a request's `Headers`, which the app may give alone, lead to what the guards have found. */
export function linkHeaders(request: Request): void {
  // Fetch refuses `{ ...headers }` as headers if that has a symbol.
  hideState(request.headers);
  shareState(request, request.headers);
}

/** A request as extractors and callbacks read it: with Node's `method`, `url` and `headers`. */
export function inNodeShape(req: IncomingMessage | Request): IncomingMessage {
  if (!isFetchRequest(req)) return req;
  linkHeaders(req);
  const [view, body] = [toView(req, req.headers, req.method, req.url), fieldsRead.get(req)];
  if (body) Object.assign(view, { body });
  return Object.defineProperty(view, 'original', { value: req });
}

/**
 * The view of a request of which only the headers are known. It is taken for a POST if it has an
 * `Origin`, which a browser sends with every POST, so that the origin check applies.
 */
export function viewOfHeaders(headers: Headers): IncomingMessage {
  hideState(headers);
  const view = toView(headers, headers, headers.has('origin') ? 'POST' : 'GET', '');
  // There is no body to wait for.
  return Object.defineProperty(view, 'readableEnded', { value: true });
}
