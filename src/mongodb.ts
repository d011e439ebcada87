export { mongoStore } from './stores/mongodb/mongo-store';

export type { MongoDatabase } from './stores/mongodb/clients';
export type { MongoStoreOptions } from './stores/mongodb/mongo-store';
