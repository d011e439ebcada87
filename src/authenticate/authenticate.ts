import { checkOptions } from '../base/option-checks';
import { warningOnce } from '../base/warnings';
import { createTokenSigner } from '../token/sign/signer';
import { send, sendJson } from '../http/respond';
import { TokenAnswer } from '../http/token-answer';
import type { RouteHandler } from '../http/types';
import { prefersToJson } from '../http/accept';
import { createCredentialCheck } from './credentials';
import { createEmit, reportingFailure } from '../logins/events';
import { AUTHENTICATE_CHECKS, type AuthenticateOptions } from './options';
import { postRoute } from '../http/post-route';

const UNSET_SUBJECT =
  '`claims` returned sub: undefined, so the token does not say whose it is. ' +
  "Check the name of the user's id, as in { sub: String(user.id) }, or leave `sub` out.";

/**
 * Makes a login route that checks a posted identity and password with your `auth` function, and
 * responds with an access token. The route stores nothing, so there is no refresh token and no
 * logout: use `createSessions` for those. The route does not limit login attempts.
 * @example
 * ```ts
 * import { authenticate } from 'jwtgate';
 *
 * app.post('/login', authenticate({
 *   key: process.env.JWT_SECRET,
 *   algorithm: 'HS256',
 *   auth: (email, password) => users.check(email, password),
 *   claims: (user) => ({ sub: user.id }),
 * }));
 * ```
 */
export function authenticate<User>(options: AuthenticateOptions<User>): RouteHandler {
  checkOptions('authenticate', options, AUTHENTICATE_CHECKS, ['auth']);
  const credentials = createCredentialCheck(options);
  const sign = createTokenSigner(options);
  const emit = createEmit(options.onEvent?.bind(options));
  const warn = warningOnce('subject_unset');

  return postRoute(options.errorHandler, (req, res) =>
    reportingFailure(emit, req, async (known) => {
      const identified = await credentials.check(await credentials.read(req, known), req, known);
      const { token, claims, expiresIn } = await sign(identified.claims, undefined, req);
      if ('sub' in identified.claims && claims.sub === undefined) warn(UNSET_SUBJECT);
      TokenAnswer.on(res);
      if (prefersToJson(req, 'text/plain')) {
        send(res, 200, 'text/plain', token);
      } else {
        const answer = { access_token: token, token_type: 'Bearer', expires_in: expiresIn };
        // `answer` is spread twice: its fields come first in the JSON, and `render` cannot replace them.
        sendJson(res, 200, { ...answer, ...(await identified.render(claims)), ...answer });
      }
      emit?.({ type: 'login', identity: known.identity, sub: claims.sub, req });
    }),
  );
}
