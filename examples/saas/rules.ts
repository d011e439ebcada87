// Who may do what. The rules read only claims, which `refreshAll` keeps up to date.
import type { Request } from 'express';
import { claimEquals, requireAuthentication, requireClaims } from 'jwtgate';

/**
 * Lets in an admin of the organisation in the path. The path names the organisation so that a form
 * in an old tab cannot change the organisation that another tab has switched to.
 */
export const adminsOnly = requireClaims(
  ({ org, role }, req) => role === 'admin' && org === (req as Request).params.org,
);

export const staffOnly = requireClaims(claimEquals('staff', true));

/** Lets in a user who typed the password a moment ago. Staff who act as the user never pass. */
export const recentLoginOnly = requireAuthentication({ maxAge: '5m' });
