import type { IncomingMessage } from 'node:http';
import { finished } from 'node:stream';
import { JwtError } from '../errors';
import { toBytes } from '../keys/read';
import { isObject, isText, own } from '../values';

const MAX_BODY_BYTES = 16 * 1024;

export type Fields = Record<string, unknown>;

function badBody(message: string): JwtError {
  return new JwtError('request_malformed', { message });
}

function tooLarge(): JwtError {
  return new JwtError('body_too_large', { message: 'The request body may be 16 KiB at most.' });
}

function collect(req: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    // The rest of a large body is dropped as it comes, so that the client can read our answer.
    req.on('data', (data: Buffer | string) => {
      if (length > MAX_BODY_BYTES) return;
      const chunk = Buffer.from(data);
      length += chunk.length;
      if (length > MAX_BODY_BYTES) reject(tooLarge());
      else chunks.push(chunk);
    });
    finished(req, (error) => {
      if (error) reject(badBody('The request body was cut off.'));
      else resolve(Buffer.concat(chunks));
    });
    req.resume();
  });
}

/** `URLSearchParams` would turn bytes that are not UTF-8 into U+FFFD, and so change a password. */
function parseForm(text: string): Fields {
  const decode = (part: string): string =>
    part.replaceAll('+', ' ').replace(/(%[0-9a-f]{2})+/gi, decodeURIComponent);
  const fields = Object.create(null) as Fields;
  for (const pair of text.split('&')) {
    const [name = '', ...value] = pair.split('=').map(decode);
    // A repeated field is no string, and is refused as such if it is one of ours.
    fields[name] = name in fields ? [] : value.join('=');
  }
  return fields;
}

function parse(bytes: Buffer, contentType = ''): unknown {
  if (bytes.length === 0) return {};
  const [type = '', ...parameters] = contentType.toLowerCase().split(';');
  const isJson = /^application\/([\w.-]+\+)?json$/.test(type.trim());
  const isForm = type.trim() === 'application/x-www-form-urlencoded';
  // Some clients label every body as Latin-1, which is harmless while it is UTF-8 all the same.
  const isWide = parameters.some((parameter) => /charset="?(utf-?(16|32)|ucs)/.test(parameter));
  if ((!isJson && !isForm) || isWide) throw new JwtError('media_type_unsupported');
  try {
    const text = new TextDecoder('utf-8', { fatal: true }).decode(bytes);
    return isJson ? JSON.parse(text) : parseForm(text);
  } catch {
    // The parser's own message would quote the password.
    throw badBody(`The request body is not ${isJson ? 'valid JSON' : 'a valid form'} in UTF-8.`);
  }
}

async function readBody(req: IncomingMessage & { body?: unknown }): Promise<unknown> {
  const { body, headers } = req;
  if (Number(headers['content-length']) > MAX_BODY_BYTES) throw tooLarge();
  // Express 4's parsers leave `{}` behind for a type that they do not read.
  const isRead =
    req.readableEnded || (body !== undefined && Object.keys(Object(body) as object).length > 0);
  if (!isRead) {
    if ((headers['content-encoding'] ?? 'identity') !== 'identity') {
      throw new JwtError('media_type_unsupported');
    }
    return parse(await collect(req), headers['content-type']);
  }
  const raw = toBytes(body);
  if ((raw?.length ?? Buffer.byteLength(JSON.stringify(body ?? {}))) > MAX_BODY_BYTES)
    throw tooLarge();
  return raw ? parse(raw, headers['content-type']) : (body ?? {});
}

/** Reads JSON or a form, whether or not a body parser has run before. */
export async function readFields(req: IncomingMessage & { body?: unknown }): Promise<Fields> {
  const fields = await readBody(req);
  if (!isObject(fields)) throw badBody('The request body must be a JSON object.');
  // The app's callbacks get `req`, and may want more fields than ours.
  if (!isObject(req.body) || Object.keys(req.body).length === 0) req.body = fields;
  return fields;
}

/** An object or a list here could change the meaning of a database query. */
export function requireText(fields: Fields, name: string): string {
  const value = own(fields, name);
  if (isText(value)) return value;
  throw badBody(`The body needs "${name}", once, as a non-empty string.`);
}
