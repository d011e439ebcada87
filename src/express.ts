import type { Claims } from './token/types';

export type { Claims };

declare global {
  // The same declarations as in @types/passport, so that the two merge.
  // eslint-disable-next-line @typescript-eslint/no-namespace
  namespace Express {
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type
    interface User extends Claims {}

    interface Request {
      user?: User | undefined;
    }
  }
}
