import type { IncomingMessage } from 'node:http';
import { isRefusal, JwtError } from '../base/errors';
import type { MaybePromise } from '../base/maybe-async';
import { RequestNote } from '../http/request-state';
import type { LoginParts } from '../logins/parts';
import { isLoginId, type Login } from '../logins/record';
import { parseRefreshToken, refreshInvalid } from '../logins/refresh-token';
import type { SentTokens } from './cookies';

/**
 * The most cookies of one name, and the most logins, that a request may name. Each cookie costs a
 * signature check, and each login a read of the store.
 */
const MAX_CANDIDATES = 8;

/** The access token and the refresh token that were chosen from a request's cookies. */
export interface ChosenTokens {
  access: string | undefined;
  refresh: string | undefined;
}

export type ChooseTokens = (sent: SentTokens, req: IncomingMessage) => MaybePromise<ChosenTokens>;

/** A token of a live login. Of one login's tokens of a kind, the newest has the highest rank. */
interface Candidate {
  token: string;
  login: Login;
  rank: number;
}

function refuseTooMany(count: number, what: string): void {
  if (count <= MAX_CANDIDATES) return;
  const message = `There are more than ${MAX_CANDIDATES} ${what}.`;
  throw new JwtError('request_malformed', { message });
}

function newestOf(candidates: readonly Candidate[], { id }: Login): string | undefined {
  const own = candidates.filter(({ login }) => login.id === id);
  return own.sort((a, b) => a.rank - b.rank).at(-1)?.token;
}

/**
 * Makes the function that chooses among cookies of the same name, which a browser sends after a
 * change of `domain`. The newest live login wins. If the live logins belong to different users, the
 * request is refused, since nothing says which user is at the browser.
 */
export function createTokenChooser({ lifecycle, logins, readToken }: LoginParts): ChooseTokens {
  const choices = new RequestNote<{ cookie: unknown; chosen: Promise<ChosenTokens> }>();

  /** Reads each login once, and all at the same time. */
  async function findCandidates(
    sent: SentTokens,
    req: IncomingMessage,
  ): Promise<[access: Candidate[], refresh: Candidate[]]> {
    refuseTooMany(Math.max(sent.access.length, sent.refresh.length), 'cookies of one name');
    const claims = await Promise.all(sent.access.map((token) => readToken(token, req)));
    const parsed = sent.refresh.map(parseRefreshToken);
    const named = [...claims.map((one) => one?.sid), ...parsed.map((one) => one?.id)];
    const ids = [...new Set(named.filter(isLoginId))];
    refuseTooMany(ids.length, 'logins in the cookies');
    const found = await Promise.all(ids.map(async (id) => logins.find(id)));
    const loginOf = (id: unknown): Login | undefined => found.find((one) => one && one.id === id);
    return [
      sent.access.flatMap((token, index) => {
        const login = loginOf(claims[index]?.sid);
        return login ? [{ token, login, rank: Number(claims[index]?.exp) }] : [];
      }),
      sent.refresh.flatMap((token, index) => {
        const [parts, login] = [parsed[index], loginOf(parsed[index]?.id)];
        const isIssued = parts && login && lifecycle.hasIssued(login, parts);
        return isIssued ? [{ token, login, rank: parts.counter }] : [];
      }),
    ];
  }

  async function chooseAmong(sent: SentTokens, req: IncomingMessage): Promise<ChosenTokens> {
    const [access, refresh] = await findCandidates(sent, req);
    const live = [...access, ...refresh].map(({ login }) => login);
    const newest = live.sort((a, b) => a.createdAt - b.createdAt).at(-1);
    // No login is alive. Any of the tokens will do, since checking it gives the right refusal.
    if (!newest) return { access: sent.access.at(-1), refresh: sent.refresh.at(-1) };
    if (live.some(({ subject }) => subject !== newest.subject)) {
      throw refreshInvalid(
        'The browser sent the cookies of two users, as after a change of `cookies.domain`. ' +
          'A login or a logout ends both.',
      );
    }
    return { access: newestOf(access, newest), refresh: newestOf(refresh, newest) };
  }

  /**
   * Chooses once for each request, which may pass several guards and a renewal. Each guard still
   * checks the chosen token's login.
   */
  function chooseOnce(sent: SentTokens, req: IncomingMessage): Promise<ChosenTokens> {
    const [{ cookie }, earlier] = [req.headers, choices.get(req)];
    if (earlier && earlier.cookie === cookie) return earlier.chosen;
    const chosen = chooseAmong(sent, req).catch((thrown: unknown) => {
      // Forgets a failure other than a 401: a WebSocket's request may be verified again after an
      // outage.
      if (!isRefusal(thrown, 401)) choices.set(req, undefined);
      throw thrown;
    });
    choices.set(req, { cookie, chosen });
    return chosen;
  }

  return (sent, req) =>
    sent.access.length > 1 || sent.refresh.length > 1
      ? chooseOnce(sent, req)
      : { access: sent.access[0], refresh: sent.refresh[0] };
}
