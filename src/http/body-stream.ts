import type { IncomingMessage } from 'node:http';
import { finished } from 'node:stream';
import { JwtError } from '../base/errors';
import { RequestNote } from './request-state';
import { fetchRequestOf, messageOf } from './requests';

export const MAX_BODY_BYTES = 16 * 1024;

/** The bytes of a request's body, whether they come from Node's stream or from Fetch's. */
export interface BodyStream {
  /** Whether there is nothing left to read. */
  hasEnded: boolean;
  /** Whether other code has read the bytes. */
  isTaken: boolean;
  /** Rejects with a `JwtError` once there are too many bytes, or if they stop coming. */
  read(): Promise<Buffer>;
}

/** Set for a request whose body jwtgate has read itself, so that other middleware is not blamed. */
const collected = new RequestNote<true>();

/** How to get the bytes of a Fetch request again, if its framework keeps those that it has read. */
export const keptBody = new RequestNote<() => Promise<ArrayBuffer>>();

export function badBody(message: string, detail = message): JwtError {
  return new JwtError('request_malformed', { message, detail });
}

export function tooLarge(): JwtError {
  return new JwtError('body_too_large', { message: 'The request body may be 16 KiB at most.' });
}

function cutOff(): JwtError {
  return badBody('The request body was cut off.');
}

function collect(req: IncomingMessage): Promise<Buffer> {
  collected.set(req, true);
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    // The rest of a large body is dropped as it comes, so that the client can read the 413.
    req.on('data', (data: Buffer | string) => {
      if (length > MAX_BODY_BYTES) return;
      const chunk = Buffer.from(data);
      length += chunk.length;
      if (length > MAX_BODY_BYTES) reject(tooLarge());
      else chunks.push(chunk);
    });
    finished(req, (error) => {
      if (error) reject(cutOff());
      else resolve(Buffer.concat(chunks));
    });
    req.resume();
  });
}

/** Reads a clone, so that the app can still read the body. */
async function collectFetched(request: Request): Promise<Buffer> {
  const reader = (request.clone().body as ReadableStream<Uint8Array> | null)?.getReader();
  const chunks: Uint8Array[] = [];
  for (let length = 0; reader;) {
    const { done, value } = await reader.read().catch(() => Promise.reject(cutOff()));
    if (done) break;
    chunks.push(value);
    if ((length += value.length) <= MAX_BODY_BYTES) continue;
    // Not awaited: the cancelling of a clone ends only when the original is cancelled too.
    reader.cancel().catch(() => undefined);
    throw tooLarge();
  }
  return Buffer.concat(chunks);
}

function streamOfFetched(request: Request): BodyStream {
  const isUsed = request.bodyUsed || request.body?.locked === true;
  const readKept = isUsed && keptBody.get(request);
  if (!readKept) return { hasEnded: isUsed, isTaken: isUsed, read: () => collectFetched(request) };
  return { hasEnded: false, isTaken: false, read: async () => Buffer.from(await readKept()) };
}

export function bodyStreamOf(req: IncomingMessage): BodyStream {
  const [request, message] = [fetchRequestOf(req), messageOf(req)];
  if (request) return streamOfFetched(request);
  const { readableEnded: hasEnded, readableDidRead } = message;
  const isTaken = hasEnded && readableDidRead && !collected.get(message);
  return { hasEnded, isTaken, read: () => collect(message) };
}
