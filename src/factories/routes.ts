import { toRoute } from '../adapters/node/middleware';
import { loginRoute } from '../authenticate/authenticate';
import type { AuthenticateOptions } from '../authenticate/options';
import type { RouteHandler } from '../http/callbacks';
import { jwksRoute, type JwksEndpointOptions } from '../http/jwks-endpoint';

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
  return toRoute('authenticate', loginRoute(options));
}

/**
 * Makes a route that publishes your public keys as a key set (JWKS), so that other services can
 * verify your tokens. The route asks for no token, and never publishes a secret or a private key.
 * @example
 * ```ts
 * import { jwksEndpoint } from 'jwtgate';
 *
 * const key = process.env.JWT_PRIVATE_KEY;
 * app.get('/.well-known/jwks.json', jwksEndpoint({ key, algorithm: 'ES256' }));
 * ```
 */
export function jwksEndpoint(options: JwksEndpointOptions): RouteHandler {
  return toRoute('jwksEndpoint', jwksRoute(options));
}
