// The test adds this page to the example. It renders for as long as the test's gate stays shut.
import { headers } from 'next/headers';
import { guard } from '@/lib/auth';

export default async function Slow() {
  const { claims } = await guard.verifyRequest(await headers());
  await fetch(process.env.GATE_URL, { cache: 'no-store' });
  return claims.sub;
}
