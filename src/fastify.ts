export { toFastify } from './adapters/fastify';
