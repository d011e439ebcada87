import type { IncomingMessage } from 'node:http';
import { TextDecoder } from 'node:util';
import { ConfigError, JwtError } from '../base/errors';
import { isObject, isText, own } from '../base/values';
import { warningOnce } from '../base/warnings';
import { toBytes } from '../keys/read/read-key';
import { isTooDeep } from '../token/json';
import { badBody, bodyStreamOf, MAX_BODY_BYTES, tooLarge } from './body-stream';
import { fetchRequestOf, fieldsRead } from './requests';

const MAX_BODY_DEPTH = 256;

const MULTIPART =
  'The request body is multipart, as FormData is sent. Send JSON, or ' +
  'new URLSearchParams(formData).';

/** Recognises the start of a FormData body that a client has labelled with another Content-Type. */
const MULTIPART_START = /^--.*\r\ncontent-disposition: form-data/i;

const KEEP_BODY =
  "Mount this route before that middleware, or put the fields on Node's req.body: in Koa, " +
  'ctx.req.body = ctx.request.body. Of a Fetch Request, read only request.clone().';

export const BODY_LOST = `Other middleware has read the request's body, and has not left it on req.body. ${KEEP_BODY}`;

export type Fields = Record<string, unknown>;

const warnOfLostBody = warningOnce('body_unreadable');

/**
 * Parses a form, and throws on bytes that are not UTF-8. `URLSearchParams` would turn them into
 * U+FFFD, and so change a password.
 */
function parseForm(text: string): Fields {
  const unescape = (part: string): string =>
    part.replaceAll('+', ' ').replace(/(%[0-9a-f]{2})+/gi, decodeURIComponent);
  const fields = Object.create(null) as Fields;
  for (const pair of text.split('&')) {
    const [name = '', ...value] = pair.split('=').map(unescape);
    // A repeated field becomes a list, which `requireText` refuses.
    fields[name] = name in fields ? [] : value.join('=');
  }
  return fields;
}

function parse(bytes: Buffer, contentType = ''): unknown {
  if (bytes.length === 0) return {};
  const [type = '', ...parameters] = contentType.toLowerCase().split(';');
  if (type.trim() === 'multipart/form-data') {
    throw new JwtError('media_type_unsupported', { message: MULTIPART });
  }
  const isJson = /^application\/([\w.-]+\+)?json$/.test(type.trim());
  const isForm = type.trim() === 'application/x-www-form-urlencoded';
  // Only UTF-16 and UTF-32 labels are refused, since some clients label a UTF-8 body as Latin-1.
  const isWide = parameters.some((parameter) => /charset="?(utf-?(16|32)|ucs)/.test(parameter));
  if ((!isJson && !isForm) || isWide) throw new JwtError('media_type_unsupported');
  try {
    const text = new TextDecoder('utf-8', { fatal: true }).decode(bytes);
    return isJson ? JSON.parse(text) : parseForm(text);
  } catch {
    if (MULTIPART_START.test(bytes.toString('latin1'))) throw badBody(MULTIPART);
    // The parser's own error is dropped, since its message may quote the password.
    throw badBody(`The request body is not ${isJson ? 'valid JSON' : 'a valid form'} in UTF-8.`);
  }
}

/** Refuses a body that is nested so deep that `JSON.stringify` could run out of stack on it. */
function refuseTooDeep(body: unknown): unknown {
  if (!isTooDeep(body, MAX_BODY_DEPTH)) return body;
  throw badBody(`The request body is nested more than ${MAX_BODY_DEPTH} deep.`);
}

export function toJson(body: unknown): string {
  const bigIntAsText = (_name: string, value: unknown): unknown =>
    typeof value === 'bigint' ? String(value) : value;
  return JSON.stringify(body, bigIntAsText);
}

function isEmpty(body: unknown): boolean {
  return Object.keys(Object(body) as object).length === 0;
}

export function isBodyLost(req: IncomingMessage & { body?: unknown }): boolean {
  return req.body === undefined && bodyStreamOf(req).isTaken;
}

async function readBody(req: IncomingMessage & { body?: unknown }): Promise<unknown> {
  const [{ body, headers }, stream] = [req, bodyStreamOf(req)];
  if (Number(headers['content-length']) > MAX_BODY_BYTES) throw tooLarge();
  if (isBodyLost(req)) throw new ConfigError(BODY_LOST);
  const raw = toBytes(body);
  // Express 4's parsers leave `{}` behind for a type that they do not read.
  const isThere = stream.hasEnded || (raw ? raw.length > 0 : !isEmpty(body));
  if (isThere && !raw) {
    if (Buffer.byteLength(toJson(refuseTooDeep(body ?? {}))) > MAX_BODY_BYTES) throw tooLarge();
    return body ?? {};
  }
  // A parser that has read the stream has inflated it too.
  if (!stream.hasEnded && (headers['content-encoding'] ?? 'identity') !== 'identity') {
    throw new JwtError('media_type_unsupported');
  }
  const bytes = isThere && raw ? raw : await stream.read();
  if (bytes.length > MAX_BODY_BYTES) throw tooLarge();
  return refuseTooDeep(parse(bytes, headers['content-type']));
}

/** Reads JSON or a form, whether or not a body parser has run before. */
export async function readFields(req: IncomingMessage & { body?: unknown }): Promise<Fields> {
  // Bytes that a serverless adapter put on `req.body` are replaced. Those of `express.raw()` stay.
  const hasAdapterBytes = ArrayBuffer.isView(req.body) && !bodyStreamOf(req).hasEnded;
  const fields = await readBody(req);
  if (!isObject(fields)) throw badBody('The request body must be a JSON object.');
  // Leaves the fields on `req.body`, where the app's callbacks can read the other fields.
  if (hasAdapterBytes || !isObject(req.body) || isEmpty(req.body)) req.body = fields;
  if (fetchRequestOf(req)) fieldsRead.set(req, fields);
  return fields;
}

/** Like `readFields`, but a body that other middleware has consumed only raises a warning. */
export async function readOptionalFields(req: IncomingMessage): Promise<Fields> {
  if (!isBodyLost(req)) return readFields(req);
  warnOfLostBody(`${BODY_LOST} Until then, a refresh or logout misses any token in the body.`);
  return {};
}

/**
 * Returns a field that must be a non-empty string. An object or a list could change the meaning of
 * the app's database query.
 */
export function requireText(fields: Fields, name: string): string {
  const value = own(fields, name);
  if (isText(value)) return value;
  const [first] = Object.keys(fields);
  if (MULTIPART_START.test(first ?? '')) throw badBody(MULTIPART);
  const message = `The body needs "${name}", once, as a non-empty string.`;
  if (first !== undefined) throw badBody(message);
  // The `{}` that Express 4's parsers leave behind cannot be told from one that the client sent.
  const guess = 'It has no fields. If the client sent some, other middleware has read them.';
  throw badBody(message, `${message} ${guess} ${KEEP_BODY}`);
}
