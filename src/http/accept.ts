import type { IncomingMessage } from 'node:http';

/** Whether `Accept` ranks `type` above JSON. A tie goes to JSON, since axios asks for both. */
export function prefersToJson(
  { headers: { accept = '' } }: IncomingMessage,
  type: string,
): boolean {
  const weights = new Map<string, number>();
  for (const range of accept.toLowerCase().split(',')) {
    const [name = '', ...parameters] = range.split(';').map((part) => part.trim());
    weights.set(name, Number(parameters.find((part) => part.startsWith('q='))?.slice(2) ?? 1));
  }
  return (weights.get(type) ?? 0) > (weights.get('application/json') ?? 0);
}
