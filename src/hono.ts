export { toHono } from './adapters/hono';
