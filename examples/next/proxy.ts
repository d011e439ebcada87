import { toFetch } from 'jwtgate/fetch';
import { NextResponse, type NextRequest } from 'next/server';
import { guard } from '@/lib/auth';

// Passing `request` on lets the page see the cookies that the guard has just renewed.
export const proxy = toFetch(guard, (request: NextRequest) => NextResponse.next({ request }));

// Every path but the login form, Next's own files and the route handlers, which guard themselves.
// With a `basePath`, only '/' matches the home page.
export const config = { matcher: ['/', '/((?!login$|_next/|favicon\\.ico$|api/).*)'] };
