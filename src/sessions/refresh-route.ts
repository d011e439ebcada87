import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import type { MaybePromise } from '../base/maybe-async';
import { jsonReply } from '../http/answers';
import { BODY_LOST, isBodyLost, readFields, readOptionalFields, requireText } from '../http/body';
import type { Fields } from '../http/body';
import type { Exchange, Reply } from '../http/exchange';
import { refreshInvalid } from '../logins/refresh-token';
import type { Delivery } from './delivery';
import type { RenewalParts } from './renewal';

const FIELD = 'refresh_token';

/** Gives the body's refresh token, if there is one. Throws if the field is not a string. */
export function refreshTokenIn(fields: Fields): string | undefined {
  // Clients send null or '' for a token that they do not have.
  return (fields[FIELD] ?? '') === '' ? undefined : requireText(fields, FIELD);
}

/**
 * Reads the body. With `isOptional`, the request has a token elsewhere, so a refusal of the body is
 * ignored.
 */
export async function forgivingIf<T>(
  isOptional: boolean,
  readBody: () => MaybePromise<T>,
): Promise<T | undefined> {
  try {
    return await readBody();
  } catch (thrown) {
    if (isOptional && thrown instanceof JwtError) return undefined;
    throw thrown;
  }
}

export function refreshRoute(parts: RenewalParts): (exchange: Exchange) => Promise<Reply> {
  const { sender, cookies, chooseTokens } = parts;
  async function tokenOf(req: IncomingMessage): Promise<[token: string, Delivery]> {
    if (!cookies) return [requireText(await readFields(req), FIELD), undefined];
    if (!cookies.isOptional) await cookies.refuseCrossOrigin(req);
    const sent = cookies.read(req);
    const inBody = await forgivingIf(sent.refresh.length > 0, () =>
      readOptionalFields(req).then(refreshTokenIn),
    );
    if (cookies.isOptional) {
      if (inBody && !sent.refresh.includes(inBody)) return [inBody, undefined];
      await cookies.refuseCrossOrigin(req);
    }
    const token = inBody ?? (await chooseTokens(sent, req)).refresh;
    if (token) return [token, cookies];
    const absence = cookies.explainAbsence(req);
    throw refreshInvalid(isBodyLost(req) ? `${BODY_LOST} ${absence}` : absence);
  }
  return async (exchange) => {
    const [token, delivery] = await tokenOf(exchange.request);
    return jsonReply(200, await sender.refresh(token, exchange, delivery));
  };
}
