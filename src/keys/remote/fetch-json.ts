import { URL } from 'node:url';
import { TextDecoder } from 'node:util';
import { ConfigError } from '../../base/errors';
import { fetchGlobal } from '../../base/fetch-globals';
import { isObject, typeName } from '../../base/values';
import { MAX_KEY_BYTES } from '../read/read-key';

/** The part of `fetch` that remote key sets and `introspect` use. */
export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

export const globalFetch: Fetch = (url, init) => fetchGlobal('fetch')(url, init);

export interface FetchSettings {
  fetch: Fetch;
  allowHttp: boolean;
}

/**
 * The most objects and lists in a document. They make parsing slow, and 1 MiB fits half a million.
 */
const MAX_BRACKETS = 50_000;
const MAX_REDIRECTS = 3;
const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

/** Shows a URL in a message without its query, which may hold an API key. */
export function showUrl(url: URL): string {
  return url.origin + url.pathname;
}

function isProtected({ protocol, hostname }: URL, allowHttp: boolean): boolean {
  const isLoopback = /^(localhost|127(\.\d{1,3}){3}|\[::1\])$/.test(hostname);
  return protocol === 'https:' || (protocol === 'http:' && (allowHttp || isLoopback));
}

export function parseConfiguredUrl(value: unknown, name: string, allowHttp: boolean): URL {
  // Not `instanceof`: jsdom brings a `URL` of its own.
  const isUrl = Object.prototype.toString.call(value) === '[object URL]';
  const text = typeof value === 'string' || isUrl ? String(value) : '';
  if (!URL.canParse(text)) {
    const actual = text === '' ? `, but is ${typeName(value)}` : '';
    const hint = value ? '' : ' Is its variable set?';
    throw new ConfigError(
      `\`${name}\` must be a whole URL, beginning with https://${actual}.${hint}`,
    );
  }
  const url = new URL(text);
  if (url.username || url.password) {
    throw new ConfigError(
      `\`${name}\` cannot hold a user or password. Give a \`fetch\` option that sends them in ` +
        'an Authorization header.',
    );
  }
  if (isProtected(url, allowHttp)) return url;
  throw new ConfigError(
    `\`${name}\` must be https: whoever can change the answer on its way can forge tokens. ` +
      'On a network that you trust, set `allowHttp`.',
  );
}

/** Resolves a redirect or a `jwks_uri`. Refuses a step from HTTPS down to HTTP. */
export function followUrl(target: string, from: URL, allowHttp: boolean): URL {
  const url = new URL(target, from);
  if (url.protocol === 'https:' || (from.protocol === 'http:' && isProtected(url, allowHttp))) {
    return url;
  }
  throw new Error(`${showUrl(from)} points to ${showUrl(url)}, which is not HTTPS`);
}

function hasTooManyBrackets(text: string): boolean {
  const bracket = /[[{]/g;
  let count = 0;
  while (count <= MAX_BRACKETS && bracket.test(text)) count++;
  return count > MAX_BRACKETS;
}

export function checkFetchResult(response: unknown): void {
  if (isObject(response) && typeof response.status === 'number') return;
  throw new Error(`\`fetch\` must resolve to a Response, but gave ${typeName(response)}`);
}

export async function readJson(
  response: Response,
  url: URL,
  signal: AbortSignal,
): Promise<unknown> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    signal.throwIfAborted();
    length += chunk.length;
    if (length > MAX_KEY_BYTES) throw new Error(`${showUrl(url)} sent more than 1 MiB`);
    chunks.push(chunk);
  }
  const text = new TextDecoder().decode(Buffer.concat(chunks));
  if (hasTooManyBrackets(text)) {
    throw new Error(`${showUrl(url)} sent more than ${MAX_BRACKETS} objects and lists`);
  }
  try {
    return JSON.parse(text);
  } catch {
    throw new Error(`${showUrl(url)} did not answer with JSON`);
  }
}

/**
 * Fetches JSON, following redirects. The caller aborts `signal` afterwards, to free unread bodies.
 */
export async function fetchJson(
  first: URL,
  { fetch, allowHttp }: FetchSettings,
  signal: AbortSignal,
): Promise<{ data: unknown; url: URL }> {
  let url = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const headers = { accept: 'application/json, application/jwk-set+json' };
    // Without 'no-store', Next.js can cache the response for ever, and with it a withdrawn key.
    const init = { headers, redirect: 'manual', cache: 'no-store', signal } as const;
    const response = await fetch(url.href, init);
    checkFetchResult(response);
    // A custom `fetch` may have followed redirects by itself.
    if (response.redirected) url = followUrl(response.url, url, allowHttp);
    if (response.status === 200) return { data: await readJson(response, url, signal), url };
    const location = response.headers.get('location');
    if (!location || !REDIRECT_STATUSES.includes(response.status)) {
      throw new Error(`${showUrl(url)} answered with status ${response.status}`);
    }
    url = followUrl(location, url, allowHttp);
  }
  throw new Error(`${showUrl(first)} redirected more than ${MAX_REDIRECTS} times`);
}
