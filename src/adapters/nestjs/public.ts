import type { CanActivate, ExecutionContext } from '@nestjs/common';

// NestJS runs global guards first, then a controller's, then a method's. `@Public()` puts a marker at
// the front of its own level. So whatever runs before that marker is mounted further out, even if an
// app's own class wraps it.

const PUBLIC = 'jwtgate:public';
/** Where `@UseGuards` keeps its list. */
const GUARDS = '__guards__';

/** What reflect-metadata, which NestJS loads, adds to `Reflect`. */
const metadata = Reflect as unknown as {
  getMetadata(key: string, target: object): unknown;
  getOwnMetadata(key: string, target: object): unknown;
  defineMetadata(key: string, value: unknown, target: object): void;
};

class Marker implements CanActivate {
  /** The calls that have come this far, by their arguments, which every view of a context shares. */
  readonly reached = new WeakSet<object>();

  canActivate(context: ExecutionContext): boolean {
    this.reached.add(context.getArgs());
    return true;
  }
}

/** The nearest marker. A controller does not become public by extending a public one. */
export function markerOf(context: ExecutionContext): Marker | undefined {
  const own = (target: object): unknown => metadata.getOwnMetadata(PUBLIC, target);
  return (own(context.getHandler()) ?? own(context.getClass())) as Marker | undefined;
}

/** Whether the guard that is running now is further out than a `@Public()`. */
export function isOutsidePublic(context: ExecutionContext): boolean {
  return markerOf(context)?.reached.has(context.getArgs()) === false;
}

/** Marks a controller's class, or a method's function. */
export function markPublic(target: object): void {
  const [marker, guards] = [
    new Marker(),
    (metadata.getMetadata(GUARDS, target) ?? []) as unknown[],
  ];
  metadata.defineMetadata(GUARDS, [marker, ...guards], target);
  metadata.defineMetadata(PUBLIC, marker, target);
}
