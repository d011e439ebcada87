import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../errors';
import { readFields, requireText } from '../http/body';
import { createCredentialCheck } from '../http/credentials';
import { fromAuthHeader } from '../http/extractors';
import { postRoute } from '../http/post-route';
import { sendJson, sendNoContent } from '../http/respond';
import type { RouteHandler } from '../http/types';
import { createTokenCheck } from '../token/verifier';
import type { SessionParts } from './parts';
import { verifierOptionsOf } from './session-options';

const FIELD = 'refresh_token';

async function refreshTokenInBody(req: IncomingMessage): Promise<string | undefined> {
  const fields = await readFields(req);
  // Clients send null or '' for a token that they do not have.
  return (fields[FIELD] ?? '') === '' ? undefined : requireText(fields, FIELD);
}

export function loginRoute({ options, grants, delivery, cookies }: SessionParts): RouteHandler {
  const { auth } = options;
  const checkCredentials = auth && createCredentialCheck({ ...options, auth });
  return postRoute(options.errorHandler, async (req, res) => {
    if (!checkCredentials) throw new ConfigError('The login route needs the option `auth`.');
    cookies?.refuseCrossOrigin(req);
    const { claims, render } = await checkCredentials(req);
    const grant = await grants.start(claims, req);
    const extra = await render(grant.access.claims);
    const answer = delivery.hand(grant, res);
    sendJson(res, 200, { ...answer, ...extra, ...answer });
  });
}

export function refreshRoute({ options, delivery, cookies }: SessionParts): RouteHandler {
  return postRoute(options.errorHandler, async (req, res) => {
    cookies?.refuseCrossOrigin(req);
    const token = cookies
      ? ((await refreshTokenInBody(req)) ?? cookies.refreshToken(req))
      : requireText(await readFields(req), FIELD);
    if (!token) throw new JwtError('refresh_invalid', { detail: 'There is no refresh cookie.' });
    sendJson(res, 200, await delivery.refresh(token, req, res));
  });
}

export function logoutRoute({ options, logins, grants, cookies }: SessionParts): RouteHandler {
  const bearerToken = fromAuthHeader();
  const check = createTokenCheck({
    ...verifierOptionsOf(options),
    ignoreExpiration: true,
    ignoreNotBefore: true,
    cache: false,
  });

  async function loginIdOf(accessToken: string, req: IncomingMessage): Promise<unknown> {
    try {
      return (await check(accessToken, req)).contents.claims.sid;
    } catch (thrown) {
      // A bad token has nothing to end, but an outage must not pass for a logout.
      if (thrown instanceof JwtError && thrown.status === 401) return undefined;
      throw thrown;
    }
  }

  return postRoute(options.errorHandler, async (req, res) => {
    cookies?.refuseCrossOrigin(req);
    for (const token of [await refreshTokenInBody(req), cookies?.refreshToken(req)]) {
      if (token) await logins.end((await grants.find(token))?.login.id);
    }
    for (const token of [await bearerToken(req), cookies?.accessToken(req)]) {
      if (token) await logins.end(await loginIdOf(token, req));
    }
    cookies?.clear(res);
    sendNoContent(res);
  });
}
