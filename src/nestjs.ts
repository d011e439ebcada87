export { Claims, Public, toNest } from './adapters/nestjs';

export type { NestGuard } from './adapters/nestjs';
