import { toFetch } from 'jwtgate/fetch';
import { guard } from '@/lib/auth';
import { notesOf } from '@/lib/notes';

export const GET = toFetch(guard, (request) => Response.json(notesOf(guard.claims(request).sub)));
