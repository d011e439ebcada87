import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';

export const secret = 'keyboard cat';

function sign(claims: object, key = secret): string {
  const parts = [{ alg: 'HS256', typ: 'JWT' }, claims];
  const input = parts
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${input}.${createHmac('sha256', key).update(input).digest('base64url')}`;
}

const TOKENS = {
  good: sign({ sub: 1, name: 'Ada' }),
  stranger: sign({ sub: 2, name: 'Bob' }),
  expired: sign({ sub: 1, exp: 1 }),
  forged: sign({ sub: 1 }, 'other'),
  none: undefined,
};

/** Asks for /me with each kind of token, prints the answers and closes the server. */
export async function visit(server: Server): Promise<void> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  for (const [name, token] of Object.entries(TOKENS)) {
    const headers: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
    const answer = await fetch(`http://127.0.0.1:${port}/me`, { headers });
    console.log(name, answer.status, await answer.text());
  }
  server.close();
}
