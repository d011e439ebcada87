import { types } from 'node:util';

// Everything that jwtgate remembers about a request is in one object, which the request holds under
// a symbol: other middleware may set `req.user`. The symbol is registered, so that every copy of
// jwtgate finds it.
const STATE = Symbol.for('jwtgate.state');

class RequestState {
  /** Private, so that logging a request shows no refresh token. */
  #notes: Map<object, unknown> | undefined;

  constructor(
    /** The object that the state is for. A copy of a request has the symbol, but is another request. */
    readonly holder: object,
    /** The state that counts, if the holder is only another view of a request. */
    readonly shared: RequestState | undefined,
    /** The guards' latest record. It has a field of its own, since every request needs it. */
    public context: unknown,
  ) {}

  notes(): Map<object, unknown> {
    return (this.#notes ??= new Map<object, unknown>());
  }

  noteOf(key: object): unknown {
    return this.#notes?.get(key);
  }
}

type Holder = object & { [STATE]?: RequestState };

const ofFrozenRequests = new WeakMap<object, RequestState>();

function hold(holder: Holder, shared: RequestState | undefined, context: unknown): RequestState {
  const state = new RequestState(holder, shared, context);
  if (Object.isExtensible(holder)) return (holder[STATE] = state);
  if (!ofFrozenRequests.has(holder)) ofFrozenRequests.set(holder, state);
  return ofFrozenRequests.get(holder) as RequestState;
}

/** A proxy reads and writes the properties of its request, and so is that request. */
function isSame(holder: object, req: object): boolean {
  return holder === req || types.isProxy(req) || types.isProxy(holder);
}

export function stateOf(req: Holder): RequestState {
  const held = req[STATE];
  // A copy starts from what the guards had found, but its later checks do not reach the original.
  const own =
    held && isSame(held.holder, req) ? held : hold(req, undefined, (held?.shared ?? held)?.context);
  return own.shared ?? own;
}

/** Makes `view` count as the same request as `req`, unless it has a state already. */
export function shareState(req: object, view: Holder): void {
  if (view[STATE]?.holder !== view) hold(view, stateOf(req), undefined);
}

/** Keeps the state out of a spread of `holder`. */
export function hideState(holder: object): void {
  Reflect.defineProperty(holder, STATE, { enumerable: false, writable: true, configurable: true });
}

/** One thing that a part of jwtgate remembers about each request, for as long as the request lives. */
export class RequestNote<T> {
  get(req: object): T | undefined {
    return stateOf(req).noteOf(this) as T | undefined;
  }

  set(req: object, value: T | undefined): void {
    stateOf(req).notes().set(this, value);
  }
}
