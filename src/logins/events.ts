import type { IncomingMessage } from 'node:http';
import { Channel } from '../base/channels';
import { JwtError, type JwtErrorCode } from '../base/errors';
import { withoutUndefined } from '../base/values';
import { notify } from '../base/warnings';
import type { Acting } from './record';

/**
 * What `onEvent` receives: one thing that happened to a login. Logging the event does not log the
 * request's tokens or its password field.
 */
export interface LoginEvent {
  /** What happened. `authenticate` reports only `'login'` and `'login_failed'`. */
  type: 'login' | 'login_failed' | 'refresh' | 'logout' | 'revoked' | 'reuse';
  /** The user's id, from the `sub` claim. It is absent if unknown, as after a wrong password. */
  sub?: string | undefined;
  /**
   * During an impersonation, the real user, as in the `act` claim. `sub` is then the person whom
   * the real user is impersonating.
   */
  act?: { sub: string } | undefined;
  /** Marks the `'refresh'` event of `sessions.impersonate` or of `sessions.stopImpersonating`. */
  impersonation?: 'started' | 'stopped' | undefined;
  /** The login's id. It is absent for `'login_failed'`, and in every event of `authenticate`. */
  sid?: string | undefined;
  /**
   * The identity that the client posted to log in, such as an e-mail address. The client chooses
   * this text, so escape it before you display it.
   */
  identity?: string | undefined;
  /**
   * For `'login_failed'`, the code of the `JwtError`. It is absent if another error caused the
   * failure.
   */
  code?: JwtErrorCode | undefined;
  /** For `'login_failed'`, the `subcode` of the `JwtError`, if the error has one. */
  subcode?: string | undefined;
  /**
   * The request that caused the event. It is absent for `revoke` and `revokeAll`. The property is
   * not enumerable, so logging the event does not log the request's password or cookies.
   */
  req?: IncomingMessage | undefined;
}

/** A message of the diagnostics channel `jwtgate:login`: one event of a login. It names nobody. */
export interface LoginMessage {
  /** What happened: the `type` of the {@link LoginEvent}. */
  outcome: LoginEvent['type'];
  /** For `'login_failed'`, the code of the `JwtError`, if there was one. */
  code: JwtErrorCode | undefined;
  /** How long the login, the refresh or the removal from the store took, in milliseconds. */
  duration: number;
}

const EVENTS = new Channel<LoginMessage>('jwtgate:login');

export type Emit = (event: LoginEvent) => void;

/** Tells `onEvent` and the diagnostics channel. No response waits for them, or fails by them. */
export class LoginEvents {
  constructor(private readonly onEvent: ((event: LoginEvent) => unknown) | undefined) {}

  /**
   * Whether an event must say whose login it is. A subscriber alone changes no call of the store.
   */
  get needNames(): boolean {
    return this.onEvent !== undefined;
  }

  /** Call it as the work begins that may end in an event. It gives nothing if nobody listens. */
  begin(): Emit | undefined {
    const [{ onEvent }, publish] = [this, EVENTS.begin()];
    if (!onEvent && !publish) return undefined;
    return (event) => {
      publish?.({ outcome: event.type, code: event.code });
      if (!onEvent) return;
      const { req, ...facts } = withoutUndefined(event);
      // Not enumerable, so that logging the event does not log the request's password and cookies.
      const shown = Object.defineProperty(facts, 'req', { value: req });
      notify('onEvent', () => onEvent(shown));
    };
  }
}

/** What a login has found out so far about who is asking. */
export type Known = Pick<LoginEvent, 'identity' | 'sub'>;

/** As much as is known of a login that an event is about. */
export interface Named {
  id: string;
  subject: string | undefined;
  acting?: Acting | undefined;
}

/** Names a login and its people, as its access tokens do. */
export function namesOf({ id, subject, acting }: Named): Pick<LoginEvent, 'sub' | 'act' | 'sid'> {
  return acting && subject !== undefined
    ? { sub: acting.subject, act: { sub: subject }, sid: id }
    : { sub: subject, sid: id };
}

export async function reportingFailure<T>(
  events: LoginEvents,
  req: IncomingMessage,
  logIn: (known: Known, emit: Emit | undefined) => Promise<T>,
): Promise<T> {
  const [known, emit] = [{} as Known, events.begin()];
  try {
    return await logIn(known, emit);
  } catch (thrown) {
    const error = thrown instanceof JwtError ? thrown : undefined;
    emit?.({ type: 'login_failed', ...known, code: error?.code, subcode: error?.subcode, req });
    throw thrown;
  }
}
