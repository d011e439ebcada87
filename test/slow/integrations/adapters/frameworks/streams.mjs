import { PassThrough, Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** A JSON body whose second half comes after the headers have gone. */
export function inTwoParts(body) {
  const json = Buffer.from(JSON.stringify(body));
  async function* parts() {
    yield json.subarray(0, 5);
    await nextTurn();
    yield json.subarray(5);
  }
  return Readable.from(parts(), { objectMode: false });
}

export const EVENT_HEADERS = {
  'content-type': 'text/event-stream',
  // `no-transform` is the usual way to keep compression middleware from buffering the events.
  'cache-control': 'no-store, no-transform',
};

/** Server-sent events: a greeting, and the signal's reason as the last event. */
export function eventsUntil(signal) {
  const events = new PassThrough();
  events.write('data: hello\n\n');
  signal.addEventListener('abort', () => events.end(`data: ${signal.reason.code}\n\n`));
  return events;
}
