import { headers } from 'next/headers';
import type { ReactNode } from 'react';
import { guard } from '@/lib/auth';
import { notesOf } from '@/lib/notes';
import { addNote } from './actions';

export default async function Notes(): Promise<ReactNode> {
  const { claims } = await guard.verifyRequest(await headers());
  return (
    <form action={addNote}>
      <h1>Notes of {claims.sub}</h1>
      <pre>{notesOf(claims.sub).join('\n')}</pre>
      <input name="text" aria-label="Note" required /> <button>Add</button>
    </form>
  );
}
