import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { isFunction } from '../../base/option-checks';
import { omit, toList } from '../../base/values';
import { overridesCaching } from '../../http/answers';
import { mergeCookies, withoutNamesOf } from '../../http/cookies';
import { RequestNote } from '../../http/request-state';
import { beforeHeaders, override } from './before-headers';
import { forbidCaching } from './response';

// Not a WeakMap, which keeps each response alive until a full garbage collection. V8 then takes the
// objects of all requests for long-lived, which slows every guard.
const responses = new RequestNote<TokenResponse>();

/**
 * A response that carries tokens, which no cache may keep. Its cookies are added only as the
 * headers are sent, because middleware such as apicache stores the headers that it finds earlier.
 */
export class TokenResponse {
  #cookies: readonly string[] = [];
  #written: readonly string[] = [];
  #isOpenToView = false;
  #isLeaving = false;
  #shielding: (() => unknown)[] = [];

  private constructor(private readonly res: ServerResponse) {
    beforeHeaders(res, (send) => this.#leave(send));
  }

  static on(res: ServerResponse): TokenResponse {
    forbidCaching(res);
    const response = responses.get(res) ?? new TokenResponse(res);
    responses.set(res, response);
    return response;
  }

  /**
   * Sets cookies, replacing earlier ones of the same names. A cookie that the app sets later wins.
   */
  setCookies(lines: readonly string[]): void {
    const present = this.#present();
    if (present.length > 0) this.res.setHeader('Set-Cookie', withoutNamesOf(lines, present));
    this.#cookies = mergeCookies(this.#cookies, lines);
  }

  /** Swaps cookies for others or for none, unless they have been replaced, as by a logout. */
  reviseCookies(old: readonly string[], revised: readonly string[]): void {
    const others = this.#cookies.filter((line) => !old.includes(line));
    this.#cookies = [...others, ...withoutNamesOf(others, revised)];
  }

  /** Writes the cookies at once, for a response that the app has made only to read its headers. */
  showCookies(): void {
    this.#isOpenToView = true;
    this.#writeCookies();
  }

  #writeCookies(): void {
    if (this.#cookies.length + this.#written.length === 0) return;
    const others = this.#present().filter((line) => !this.#written.includes(line));
    this.#written = withoutNamesOf(others, this.#cookies);
    this.res.setHeader('Set-Cookie', [...others, ...this.#written]);
  }

  #present(): readonly string[] {
    return toList(this.res.getHeader('Set-Cookie') ?? []).map(String);
  }

  #leave(send: () => unknown): unknown {
    if (this.#isLeaving) return send();
    this.#unshield();
    this.#writeCookies();
    forbidCaching(this.res);
    if (!this.#isOpenToView) this.#shielding = this.#shield();
    this.#isLeaving = true;
    try {
      return send();
    } finally {
      this.#isLeaving = false;
      // Earlier middleware may have put off the sending, and will look at the headers then.
      if (this.res.headersSent) this.#unshield();
    }
  }

  #unshield(): void {
    for (const undo of this.#shielding.splice(0)) undo();
  }

  /**
   * Stops the hooks of earlier middleware, which run after this one, from copying or dropping the
   * cookies, and from allowing caching. Returns the functions that undo this.
   */
  #shield(): (() => unknown)[] {
    const { res } = this;
    if (!isFunction((res as Partial<ServerResponse>).getHeaderNames)) return [];
    const [getHeaders, getHeaderNames] = [res.getHeaders.bind(res), res.getHeaderNames.bind(res)];
    const setHeader = res.setHeader.bind(res);
    const hidden = (): string[] =>
      this.#written.length > 0 && !res.headersSent ? ['set-cookie'] : [];
    return [
      override(res, 'getHeaders', () => omit(getHeaders(), hidden())),
      override(res, 'getHeaderNames', () =>
        getHeaderNames().filter((name) => !hidden().includes(name)),
      ),
      override(res, 'setHeader', (name: string, value: OutgoingHttpHeader) => {
        if (name.toLowerCase() !== 'set-cookie')
          return /^cache-control$/i.test(name) || overridesCaching(name)
            ? res
            : setHeader(name, value);
        const lines = toList(value).map(String);
        return setHeader(name, [...lines, ...withoutNamesOf(lines, this.#written)]);
      }),
    ];
  }
}
