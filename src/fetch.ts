export { toFetch } from './adapters/fetch/to-fetch';

export type { RequestView } from './adapters/fetch/to-fetch';
