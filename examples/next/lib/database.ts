import { DatabaseSync } from 'node:sqlite';

// `next build` opens the file from several processes at once, so each waits for the others' locks.
export const database = new DatabaseSync('site.db', { timeout: 5000 });
