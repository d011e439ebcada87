import type { IncomingMessage } from 'node:http';
import { nextTurn } from '../base/next-turn';
import { contextsOf } from '../guard/context';
import type { Exchange } from '../http/exchange';
import { fieldsRead, messageOf } from '../http/requests';

// Recognises a request that arrives long after it was sent, with a refresh token that has been
// replaced since. Such a request does not end its login. It is still refused, so a thief gains
// nothing by imitating one.

/**
 * A larger body is an upload. A proxy does not hold a smaller body for long, and Node reads past a
 * smaller body and so notices a hang-up.
 */
const MAX_PROMPT_BODY_BYTES = 32 * 1024;

function isUpload(req: IncomingMessage): boolean {
  const { headers, complete } = messageOf(req);
  const isStillComing =
    headers['transfer-encoding'] !== undefined && !complete && !fieldsRead.get(req);
  return isStillComing || Number(headers['content-length']) > MAX_PROMPT_BODY_BYTES;
}

/** Says why a replaced token in this request is no sign of theft, if it is not. */
export async function whyLate({
  request: req,
  outgoing,
  isKept,
}: Exchange): Promise<string | undefined> {
  if (isKept) return 'its cookies are as old as its connection';
  // Waits two turns: a process that wakes from a pause reads the request first, and the hang-up
  // next.
  await nextTurn();
  await nextTurn();
  // Checks `readableEnded` too, since an upgrade's socket stays open for writing after a hang-up.
  const hasHungUp =
    outgoing.isClientGone() || (req as Partial<IncomingMessage>).socket?.readableEnded;
  if (hasHungUp) return 'its client has hung up';
  return isUpload(req) ? 'it is an upload, which a proxy may have held back' : undefined;
}

/** How long ago the first guard passed this access token, or 0 if none has. */
export function msSincePass(req: IncomingMessage, token: string | undefined): number {
  const first = contextsOf(req).findLast((context) => {
    const pass = context.firstPass ?? context;
    return pass.verified && token && pass.token === token;
  });
  return first?.passedAt === undefined ? 0 : first.guard.clock() - first.passedAt;
}
