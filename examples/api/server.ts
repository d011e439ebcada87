import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { memoryStore, type SessionStore } from 'jwtgate';
import { redisStore } from 'jwtgate/redis';
import { createClient } from 'redis';
import { createApp } from './app';
import { readSettings } from './settings';

async function openStore(url: string | undefined): Promise<SessionStore> {
  if (!url) return memoryStore();
  const client = createClient({ url, disableOfflineQueue: true });
  client.on('error', (error: Error) => console.error(`Waiting for REDIS_URL: ${String(error)}`));
  return redisStore(await client.connect());
}

function instructions(url: string): string {
  return `Open ${url} in a browser, or paste these lines:

TOKEN=$(curl -s ${url}/login -d 'email=user@example.com&password=user-demo' | cut -d '"' -f 4)
curl ${url}/me -H "Authorization: Bearer $TOKEN"
curl ${url}/orders -H "Authorization: Bearer $TOKEN"
curl ${url}/admin -H "Authorization: Bearer $TOKEN"

The last one is refused. It needs admin@example.com, whose password is admin-demo.`;
}

async function main(): Promise<void> {
  const settings = readSettings();
  const app = createApp(settings, await openStore(settings.redisUrl));
  const server = app.listen(settings.port, settings.host);
  await once(server, 'listening');
  const { address, family, port } = server.address() as AddressInfo;
  console.log(instructions(`http://${family === 'IPv6' ? `[${address}]` : address}:${port}`));
}

main().catch((error: unknown) => {
  console.error(`Cannot start: ${(error as Error).message} (see .env.example)`);
  process.exit(1);
});
