import { Channel } from '../base/channels';
import { attempt, type MaybePromise } from '../base/maybe-async';
import { getMerging, mergingGets, type SessionStore } from './store';

/** A message of the diagnostics channel `jwtgate:store`: one call of a store's method. */
export interface StoreMessage {
  /** The method of the store that jwtgate called. */
  method: keyof SessionStore;
  /** `'failed'` means that the method threw or rejected. Finding no record is a success. */
  outcome: 'succeeded' | 'failed';
  /** `'store_unavailable'` if the call failed. */
  code: 'store_unavailable' | undefined;
  /** How long the call took, in milliseconds. */
  duration: number;
}

export const STORE_CALLS = new Channel<StoreMessage>('jwtgate:store');

export function observeCall<T>(
  method: keyof SessionStore,
  call: () => MaybePromise<T>,
): MaybePromise<T> {
  const publish = STORE_CALLS.begin();
  if (!publish) return call();
  return attempt(
    call,
    (result) => {
      publish({ method, outcome: 'succeeded', code: undefined });
      return result;
    },
    (thrown) => {
      publish({ method, outcome: 'failed', code: 'store_unavailable' });
      throw thrown;
    },
  );
}

/** One for each store, since callers that share a store recognise each other by its identity. */
const observedStores = new WeakMap<SessionStore, SessionStore>();

/** Gives a store that publishes each call, and hands the call on to `store`. */
export function observed(store: SessionStore): SessionStore {
  const known = observedStores.get(store);
  if (known) return known;
  const get: SessionStore['get'] = (owner, id) => observeCall('get', () => store.get(owner, id));
  mergingGets.set(get, (owner, id) => observeCall('get', () => getMerging(store, owner, id)));
  const wrapper: SessionStore = {
    add: (record, limit) => observeCall('add', () => store.add(record, limit)),
    get,
    replace: (record) => observeCall('replace', () => store.replace(record)),
    list: (owner) => observeCall('list', () => store.list(owner)),
    remove: (owner, id) => observeCall('remove', () => store.remove(owner, id)),
    removeAll: (owner) => observeCall('removeAll', () => store.removeAll(owner)),
  };
  observedStores.set(store, wrapper);
  return wrapper;
}
