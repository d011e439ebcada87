import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { isFunction } from '../base/option-checks';
import { omit, toList } from '../base/values';
import { beforeHeaders, override } from './before-headers';
import { forbidCaching, isCachingHeader } from './caching';

const answers = new WeakMap<ServerResponse, TokenAnswer>();

function nameOf(line: string): string {
  return line.slice(0, line.indexOf('='));
}

function withoutNamesOf(others: readonly string[], lines: readonly string[]): string[] {
  return lines.filter((line) => !others.some((other) => nameOf(other) === nameOf(line)));
}

/**
 * An answer that carries tokens, which no cache may keep. Middleware such as apicache stores the
 * headers that it finds on the response, so the cookies join them only as they leave.
 */
export class TokenAnswer {
  #cookies: readonly string[] = [];
  #written: readonly string[] = [];

  private constructor(private readonly res: ServerResponse) {
    beforeHeaders(res, (send) => this.#leave(send));
  }

  static on(res: ServerResponse): TokenAnswer {
    forbidCaching(res);
    const answer = answers.get(res) ?? new TokenAnswer(res);
    answers.set(res, answer);
    return answer;
  }

  /** Takes the place of the cookies of these names so far. One that the app sets later wins. */
  setCookies(lines: readonly string[]): void {
    const present = this.#present();
    if (present.length > 0) this.res.setHeader('Set-Cookie', withoutNamesOf(lines, present));
    this.#cookies = [...withoutNamesOf(lines, this.#cookies), ...lines];
  }

  /** Swaps cookies for others or for none, unless they have been replaced, as by a logout. */
  reviseCookies(old: readonly string[], revised: readonly string[]): void {
    const others = this.#cookies.filter((line) => !old.includes(line));
    this.#cookies = [...others, ...withoutNamesOf(others, revised)];
  }

  writeCookies(): void {
    if (this.#cookies.length + this.#written.length === 0) return;
    const others = this.#present().filter((line) => !this.#written.includes(line));
    this.#written = withoutNamesOf(others, this.#cookies);
    this.res.setHeader('Set-Cookie', [...others, ...this.#written]);
  }

  #present(): readonly string[] {
    return toList(this.res.getHeader('Set-Cookie') ?? []).map(String);
  }

  /** The hooks of earlier middleware run after ours. They may neither copy the cookies nor allow caching. */
  #leave(send: () => ServerResponse): ServerResponse {
    const { res } = this;
    this.writeCookies();
    forbidCaching(res);
    if (!isFunction((res as Partial<ServerResponse>).getHeaders)) return send();
    const [getHeaders, setHeader] = [res.getHeaders.bind(res), res.setHeader.bind(res)];
    const isHidden = (): boolean => this.#written.length > 0 && !res.headersSent;
    const restore = [
      override(res, 'getHeaders', (): OutgoingHttpHeaders =>
        isHidden() ? omit(getHeaders(), ['set-cookie']) : getHeaders(),
      ),
      override(res, 'setHeader', (name: string, value: OutgoingHttpHeader): ServerResponse =>
        isCachingHeader(name) ? res : setHeader(name, value),
      ),
    ];
    try {
      return send();
    } finally {
      for (const undo of restore) undo();
    }
  }
}
