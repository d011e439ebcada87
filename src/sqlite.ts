export { sqliteStore } from './stores/sqlite/sqlite-store';

export type { SqliteDatabase } from './stores/sqlite/drivers';
export type { SqliteStoreOptions } from './stores/sqlite/sqlite-store';
