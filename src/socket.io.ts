export { guardSockets } from './adapters/socket-io';
