import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { isList, isObject, isText } from '../../base/values';

type Method = (...parameters: unknown[]) => unknown;

/** Lists headers as pairs. `writeHead` accepts an object, a flat list or a list of pairs. */
function pairsIn(headers: unknown): (readonly unknown[])[] {
  if (!isList(headers)) return isObject(headers) ? Object.entries(headers) : [];
  if (isList(headers[0])) return headers as unknown[][];
  return headers.flatMap((name, index) => (index % 2 ? [] : [[name, headers[index + 1]]]));
}

/** Moves the headers among `writeHead`'s parameters onto the response, and gives the rest. */
export function applyHeadersIn(res: ServerResponse, [status, second, third]: unknown[]): unknown[] {
  const hasMessage = typeof second === 'string';
  const seen = new Set<string>();
  for (const [name, value] of pairsIn(hasMessage ? third : (third ?? second))) {
    if (!isText(name)) continue;
    const lowerName = name.toLowerCase();
    const all = seen.has(lowerName) ? [res.getHeader(lowerName), value].flat() : value;
    res.setHeader(name, all as OutgoingHttpHeader);
    seen.add(lowerName);
  }
  return hasMessage ? [status, second] : [status];
}

/** Replaces Node's old alias of `writeHead`, which would bypass every hook. */
function writeHeader(this: Record<string, Method | undefined>, ...parameters: unknown[]): unknown {
  return this.writeHead?.(...parameters);
}

/**
 * Calls `listener` just before the response's headers are sent, perhaps more than once. The
 * listener calls `send` to pass the headers on to the hooks of earlier middleware.
 */
export function beforeHeaders(
  res: ServerResponse,
  listener: (send: () => unknown) => unknown,
): void {
  const methods = res as unknown as Record<string, Method | undefined>;
  function hook(name: string, prepare = (parameters: unknown[]): unknown[] => parameters): void {
    const original = methods[name];
    if (!original) return;
    // A proxy, so that a spy on an app's mock stays a spy.
    methods[name] = new Proxy(original, {
      apply(_, __, parameters: unknown[]): unknown {
        if (res.headersSent) return original.apply(res, parameters);
        const rest = prepare(parameters);
        return listener(() => original.apply(res, rest));
      },
    });
  }
  hook('writeHead', (parameters) => applyHeadersIn(res, parameters));
  if (methods.writeHeader) methods.writeHeader = writeHeader;
  // Node's own `write` and `end` call `writeHead`. A compressor's or a mock's may bypass its hook.
  if (Object.hasOwn(res, 'end') || !res.socket) {
    hook('write');
    hook('end');
  }
}

/** Replaces a member of an object, and returns a function that restores the original. */
export function override(target: object, name: string, value: unknown): () => unknown {
  const real = Object.getOwnPropertyDescriptor(target, name);
  Object.defineProperty(target, name, { value, configurable: true, writable: true });
  return () =>
    real ? Object.defineProperty(target, name, real) : Reflect.deleteProperty(target, name);
}
