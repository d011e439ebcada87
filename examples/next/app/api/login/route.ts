import { toFetch } from 'jwtgate/fetch';
import { sessions } from '@/lib/auth';

export const POST = toFetch(sessions.login);
