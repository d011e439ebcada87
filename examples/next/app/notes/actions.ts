'use server';

import { refresh } from 'next/cache';
import { headers } from 'next/headers';
import { guard } from '@/lib/auth';
import { saveNote } from '@/lib/notes';

export async function addNote(form: FormData): Promise<void> {
  const { claims } = await guard.verifyRequest(await headers());
  const text = form.get('text');
  if (typeof text === 'string') saveNote(claims.sub, text);
  refresh();
}
