// Reads what a client posts.
import type { Request } from 'express';
import { JwtError } from 'jwtgate';
import { z } from 'zod';

export const MIN_PASSWORD_LENGTH = 8;

export const email = z.string().trim().toLowerCase().max(254).pipe(z.email());
export const newPassword = z.string().min(MIN_PASSWORD_LENGTH);

/** Gives the body's fields, or refuses the request with a 400 that names the wrong field. */
export function readForm<Fields extends z.ZodRawShape>(
  req: Request,
  fields: Fields,
): z.output<z.ZodObject<Fields>> {
  const result = z.object(fields).safeParse(req.body ?? {});
  if (result.success) return result.data;
  const names = result.error.issues.map(({ path }) => path.join('.')).join(', ');
  throw new JwtError('request_malformed', { message: `Check these fields: ${names}.` });
}
