import type { IncomingMessage, ServerResponse } from 'node:http';
import { setImmediate } from 'node:timers';
import { isClientGone } from './hold-response';

// A request can reach us long after its client sent it, with a refresh token that was current then.
// Such a request is refused like a thief's, so claiming to be one gains nothing.

/** A proxy buffers no smaller body for long, and Node reads on past it to see a hang-up. */
const MAX_PROMPT_BODY_BYTES = 32 * 1024;

/** Taken now, since an app's tests may fake the timers later, and a refusal would then hang. */
const realSetImmediate = setImmediate;

function nextTurn(): Promise<void> {
  return new Promise((resolve) => realSetImmediate(resolve));
}

function isUpload({ headers, complete }: IncomingMessage): boolean {
  const isStillComing = headers['transfer-encoding'] !== undefined && !complete;
  return isStillComing || Number(headers['content-length']) > MAX_PROMPT_BODY_BYTES;
}

/** Says why a replaced token in this request is no sign of theft, if it is not. */
export async function whyLate(
  req: IncomingMessage,
  res: ServerResponse,
): Promise<string | undefined> {
  // A process that wakes from a pause reads the request in one turn, and the hang-up in the next.
  await nextTurn();
  await nextTurn();
  // The socket of a WebSocket upgrade stays open for writing.
  const hasHungUp = isClientGone(res) || (req as Partial<IncomingMessage>).socket?.readableEnded;
  if (hasHungUp) return 'its client has hung up';
  return isUpload(req) ? 'it is an upload, which a proxy may have held back' : undefined;
}
