import type { IncomingMessage } from 'node:http';
import { toSeconds } from '../duration';
import { ConfigError } from '../errors';
import { DEFAULT_MAX_TOKEN_LENGTH } from '../token/compact';
import { stringifyClaims } from '../token/payload';
import { createIssue, DEFAULT_LIFETIME, type Issued } from '../token/signer';
import type { Claims } from '../token/types';
import type { Login } from './login';
import type { SessionClaims, SessionOptions } from './session-options';

/** Each token gets these anew. */
const PER_TOKEN = ['iat', 'exp', 'nbf', 'jti', 'sid'];

export interface AccessTokens {
  /** `lifeLeftMs` keeps a token from outliving its login where the store is not asked. */
  issue(claims: Claims, id: string, lifeLeftMs: number, req: IncomingMessage): Promise<Issued>;
  /** The claims that carry over, as text for the store. */
  pack(claims: Claims): string;
  unpack(login: Login): SessionClaims;
}

export function createAccessTokens(
  options: SessionOptions<unknown>,
  checkFits: (token: string) => void,
): AccessTokens {
  const { json = JSON } = options;
  const issue = createIssue(options);
  const lifetime = toSeconds(options.expiresIn ?? DEFAULT_LIFETIME);
  return {
    async issue(claims, sid, lifeLeftMs, req) {
      const left = lifeLeftMs / 1000;
      const overrides = left < lifetime ? { expiresIn: left } : undefined;
      const issued = await issue({ ...claims, sid }, overrides, req);
      checkFits(issued.token);
      if (issued.token.length <= DEFAULT_MAX_TOKEN_LENGTH) return issued;
      throw new ConfigError(
        `The access token has ${issued.token.length} characters, but may have ` +
          `${DEFAULT_MAX_TOKEN_LENGTH} at most. Put fewer claims in it.`,
      );
    },
    pack(claims) {
      const lasting = Object.entries(claims).filter(([name]) => !PER_TOKEN.includes(name));
      return stringifyClaims(Object.fromEntries(lasting), json);
    },
    unpack: ({ claims, subject, id }) => ({
      ...(json.parse(claims) as Claims),
      sub: subject,
      sid: id,
    }),
  };
}
