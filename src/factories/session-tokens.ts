import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../base/errors';
import { isObject, isText, typeName } from '../base/values';
import { MAX_BODY_BYTES } from '../http/body-stream';
import { NO_RESPONSE } from '../http/exchange';
import { emptyRequest } from '../http/requests';
import type { StartOptions } from '../logins/lifecycle';
import { sendTokens, type SessionTokens } from '../sessions/delivery';
import type { SessionCore } from '../sessions/sessions';
import { presenterOf } from '../sessions/token-sender';
import { checkPlainClaims } from '../token/sign/payload';
import { outgoingOfRequest, requestFor, type AnyRequest } from './exchanges';
import { checkStartOptions } from './session-arguments';

/**
 * `sessions.tokens`: the login, refresh and logout as functions, for an API with its own field
 * names. They set no cookie and no header, and check no origin. The last argument of each method is
 * an optional request, which your callbacks get as `req`.
 */
export interface TokenMethods<Given = object> {
  /**
   * Checks the credentials with the `auth` option, and starts a login. Resolves to the tokens and
   * any fields from `render`, or rejects with 401 `credentials_invalid`.
   */
  login(identity: unknown, password: unknown, req?: AnyRequest | Headers): Promise<SessionTokens>;
  /** Starts a login for a user whom your own code has identified, and resolves to its tokens. */
  start(claims: Given, options?: StartOptions, req?: AnyRequest | Headers): Promise<SessionTokens>;
  /**
   * Replaces a refresh token, and resolves to the new tokens, or rejects with 401 `refresh_invalid`.
   * Send the tokens at once, since the old token's grace starts when `refresh` resolves.
   */
  refresh(refreshToken: unknown, req?: AnyRequest | Headers): Promise<SessionTokens>;
  /** Ends the login of a refresh token or an access token. An unknown token is ignored. */
  logout(token: unknown, req?: AnyRequest | Headers): Promise<void>;
}

/** Checks a value that comes from the client. An object could change the app's database query. */
function textFromClient(value: unknown, name: string): string {
  if (isText(value) && Buffer.byteLength(value) <= MAX_BODY_BYTES) return value;
  const message = `The ${name} must be a non-empty string of 16 KiB at most.`;
  const detail = `${message} It is ${isText(value) ? 'longer' : typeName(value)}.`;
  throw new JwtError('request_malformed', { message, detail });
}

function optionalRequest(call: string, req: AnyRequest | Headers | undefined): IncomingMessage {
  return req === undefined ? emptyRequest() : requestFor(`tokens.${call}`, req);
}

export function toTokenMethods({ flow, refresher, logout }: SessionCore): TokenMethods {
  return {
    async login(identity, password, req) {
      const tokens = await flow.logInWith(
        (known) => ({
          identity: (known.identity = textFromClient(identity, 'identity')),
          password: textFromClient(password, 'password'),
        }),
        optionalRequest('login', req),
      );
      return tokens as SessionTokens;
    },
    async start(claims, options = {}, req) {
      if (isObject(options) && 'headers' in options) {
        throw new ConfigError(
          'sessions.tokens.start got a request as its options. Write tokens.start(claims, {}, req).',
        );
      }
      const tokens = await flow.start(
        checkPlainClaims(claims, 'The claims'),
        checkStartOptions('tokens.start', options),
        { request: optionalRequest('start', req), outgoing: NO_RESPONSE },
        undefined,
      );
      return tokens as SessionTokens;
    },
    // Remembers nothing on the request, which may be a socket's handshake that many calls share.
    async refresh(refreshToken, req) {
      const request = optionalRequest('refresh', req);
      const outgoing = req === undefined ? NO_RESPONSE : outgoingOfRequest(request);
      const presenter = presenterOf({ request, outgoing }, true);
      const refreshed = await refresher.refresh(
        textFromClient(refreshToken, 'refresh token'),
        presenter,
      );
      const pair = outgoing.isClientGone()
        ? refreshed
        : await refresher.confirmSending(refreshed, presenter);
      return sendTokens(pair, NO_RESPONSE, undefined) as SessionTokens;
    },
    async logout(token, req) {
      await logout.endToken(textFromClient(token, 'token'), optionalRequest('logout', req));
    },
  };
}
