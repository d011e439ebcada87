import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { isList, isObject } from '../../base/values';

/** Moves the headers among `writeHead`'s parameters, an object or a list, onto the response. */
export function applyHeadersIn(res: ServerResponse, parameters: unknown[]): void {
  const headers = parameters.at(-1);
  if (!isObject(headers) && !isList(headers)) return;
  parameters.pop();
  const flat = (isList(headers) ? headers : Object.entries(headers)) as unknown[];
  const list = (isList(flat[0]) ? flat.flat() : flat) as string[];
  const names = list.filter((_, index) => index % 2 === 0);
  for (const name of names) res.removeHeader(name);
  names.forEach((name, index) => {
    res.appendHeader(name, list[2 * index + 1] as Exclude<OutgoingHttpHeader, number>);
  });
}

/** Runs `listener` when the app has had its last word on the headers, just before they go out. */
export function beforeHeaders(res: ServerResponse, listener: () => void): void {
  const writeHead = res.writeHead.bind(res) as (...parameters: unknown[]) => ServerResponse;
  res.writeHead = (...parameters: unknown[]): ServerResponse => {
    if (res.headersSent) return writeHead(...parameters);
    applyHeadersIn(res, parameters);
    listener();
    return writeHead(...parameters);
  };
}
