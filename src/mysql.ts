export { mysqlStore } from './stores/mysql/mysql-store';

export type { MysqlStoreOptions } from './stores/mysql/mysql-store';
export type { MysqlPool } from './stores/mysql/pool';
