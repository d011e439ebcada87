import { sharedValue } from '../base/copies';
import { ownerOfLogin } from './record';

// Tells the open streams and sockets of this process that their login has ended or changed.

interface Listener {
  id: string;
  store: object;
  /** Without `hasEnded`, only a read of the store can tell what has become of the login. */
  onChange: (hasEnded: boolean) => void;
}

const listenersByOwner = sharedValue('loginListeners', new Map<string, Set<Listener>>());

/** Listens until the returned function is called. */
export function listenForChanges(listener: Listener): () => void {
  const owner = ownerOfLogin(listener.id);
  const listeners = listenersByOwner.get(owner) ?? new Set();
  listenersByOwner.set(owner, listeners.add(listener));
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) listenersByOwner.delete(owner);
  };
}

export function announceChange(id: string, hasEnded: boolean): void {
  for (const listener of listenersByOwner.get(ownerOfLogin(id)) ?? []) {
    if (listener.id === id) listener.onChange(hasEnded);
  }
}

/** Another store object may lead to the same data, or to another app's logins of the same owner. */
export function announceEndOfAll(owner: string, store: object): void {
  for (const listener of listenersByOwner.get(owner) ?? []) {
    listener.onChange(listener.store === store);
  }
}
