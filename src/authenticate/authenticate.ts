import { checkOptions } from '../base/option-checks';
import { warningOnce } from '../base/warnings';
import { jsonReply, postRoute, withBody } from '../http/answers';
import type { Handler } from '../http/exchange';
import { prefersToJson } from '../http/requests';
import { LoginEvents, reportingFailure } from '../logins/events';
import { createTokenSigner } from '../token/sign/signer';
import { createCredentialCheck } from './credentials';
import { AUTHENTICATE_CHECKS, type AuthenticateOptions } from './options';

const UNSET_SUBJECT =
  '`claims` returned sub: undefined, so the token does not say whose it is. ' +
  "Check the name of the user's id, as in { sub: String(user.id) }, or leave `sub` out.";

export function loginRoute<User>(options: AuthenticateOptions<User>): Handler {
  checkOptions('authenticate', options, AUTHENTICATE_CHECKS, ['auth']);
  const credentials = createCredentialCheck(options);
  const sign = createTokenSigner(options);
  const events = new LoginEvents(options.onEvent?.bind(options));
  const warn = warningOnce('subject_unset');

  return postRoute({ errorHandler: options.errorHandler }, ({ request: req, outgoing }) =>
    reportingFailure(events, req, async (known, emit) => {
      const identified = await credentials.check(await credentials.read(req, known), req, known);
      const { token, claims, expiresIn } = await sign(identified.claims, undefined, req);
      if ('sub' in identified.claims && claims.sub === undefined) warn(UNSET_SUBJECT);
      outgoing.sendTokens([]);
      const fields = { access_token: token, token_type: 'Bearer', expires_in: expiresIn };
      // `fields` is spread twice: they come first in the JSON, and `render` cannot replace them.
      const reply = prefersToJson(req, 'text/plain')
        ? withBody(200, 'text/plain', token)
        : jsonReply(200, { ...fields, ...(await identified.render(claims)), ...fields });
      emit?.({ type: 'login', identity: known.identity, sub: claims.sub, req });
      return reply;
    }),
  );
}
