import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import type { MaybePromise } from '../base/maybe-async';
import { BODY_LOST, isBodyLost, readFields, readOptionalFields } from '../http/body';
import { requireText, type Fields } from '../http/body';
import type { PostHandler } from '../http/post-route';
import { sendJson } from '../http/respond';
import { refreshInvalid } from '../logins/refresh';
import type { ChooseTokens } from './choose-cookies';
import type { SessionCookies } from './cookies';
import type { TokenSender } from './token-sender';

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

export function refreshRoute(
  sender: TokenSender,
  cookies: SessionCookies | undefined,
  chooseTokens: ChooseTokens,
): PostHandler {
  async function tokenOf(req: IncomingMessage): Promise<string> {
    if (!cookies) return requireText(await readFields(req), FIELD);
    await cookies.refuseCrossOrigin(req);
    const sent = cookies.read(req);
    const inBody = (): Promise<string | undefined> => readOptionalFields(req).then(refreshTokenIn);
    const token =
      (await forgivingIf(sent.refresh.length > 0, inBody)) ??
      (await chooseTokens(sent, req)).refresh;
    if (token) return token;
    const absence = cookies.explainAbsence(req);
    throw refreshInvalid(isBodyLost(req) ? `${BODY_LOST} ${absence}` : absence);
  }
  return async (req, res) => sendJson(res, 200, await sender.refresh(await tokenOf(req), req, res));
}
