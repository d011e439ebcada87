export { Claims, toNest } from './adapters/nestjs/to-nest';
export { Public } from './adapters/nestjs/public';

export type { NestGuard } from './adapters/nestjs/to-nest';
