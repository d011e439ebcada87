import type { IncomingMessage } from 'node:http';
import { checkOptions } from '../options';
import { createIssue } from '../token/signer';
import { AUTHENTICATE_CHECKS, createCredentialCheck } from './credentials';
import type { AuthenticateOptions } from './credentials';
import { postRoute } from './post-route';
import { send, sendJson } from './respond';
import type { RouteHandler } from './types';

/** A tie goes to JSON: axios, for one, asks for both. */
function prefersPlainText({ headers: { accept = '' } }: IncomingMessage): boolean {
  const weights = new Map<string, number>();
  for (const range of accept.toLowerCase().split(',')) {
    const [type = '', ...parameters] = range.split(';').map((part) => part.trim());
    weights.set(type, Number(parameters.find((part) => part.startsWith('q='))?.slice(2) ?? 1));
  }
  return (weights.get('text/plain') ?? 0) > (weights.get('application/json') ?? 0);
}

/**
 * Makes a login route: it reads credentials from JSON or a form, and answers with a token.
 * @example app.post('/login', authenticate({ key, algorithm: 'HS256', auth: users.check }));
 */
export function authenticate<User>(options: AuthenticateOptions<User>): RouteHandler {
  checkOptions('authenticate', options, AUTHENTICATE_CHECKS, ['auth']);
  const checkCredentials = createCredentialCheck(options);
  const issue = createIssue(options);

  return postRoute(options.errorHandler, async (req, res) => {
    const identified = await checkCredentials(req);
    const { token, claims, expiresIn } = await issue(identified.claims, undefined, req);
    if (prefersPlainText(req)) return send(res, 200, 'text/plain', token);
    const answer = { access_token: token, token_type: 'Bearer', expires_in: expiresIn };
    // Ours come first in the text, and cannot be replaced.
    sendJson(res, 200, { ...answer, ...(await identified.render(claims)), ...answer });
  });
}
