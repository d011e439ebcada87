import { sharedValue } from '../base/copies';
import { ownerOfLogin } from './record';

// Tells the open streams and sockets of this process that their login may have ended or changed. A
// listener then reads the store, since several stores may have logins of one owner.

interface Listener {
  id: string;
  onChange: () => void;
}

const listenersByOwner = sharedValue('loginListeners', new Map<string, Set<Listener>>());

/** Listens until the returned function is called. */
export function listenForChanges(id: string, onChange: () => void): () => void {
  const [owner, listener] = [ownerOfLogin(id), { id, onChange }];
  const listeners = listenersByOwner.get(owner) ?? new Set();
  listenersByOwner.set(owner, listeners.add(listener));
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) listenersByOwner.delete(owner);
  };
}

/** Without an `id`, any of the owner's logins may have changed. */
export function announceChange(owner: string, id?: string): void {
  for (const listener of listenersByOwner.get(owner) ?? []) {
    if (id === undefined || id === listener.id) listener.onChange();
  }
}
