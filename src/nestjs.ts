export { Claims, Public, toNest } from './adapters/nestjs/to-nest';

export type { NestGuard } from './adapters/nestjs/to-nest';
