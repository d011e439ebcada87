// JavaScript has no decorators for parameters, so these do what TypeScript's output would.
import { Controller } from '@nestjs/common';

/** A controller. Each method is `{ decorators, parameters, run }`. */
export function controller(path, decorators, methods) {
  class Routes {}
  methods.forEach(({ decorators, parameters = [], run }, index) => {
    const name = `route${index}`;
    // Nest keeps a method's metadata on the function, so two routes cannot share one.
    Routes.prototype[name] = { [name]: (...values) => run(...values) }[name];
    const descriptor = Object.getOwnPropertyDescriptor(Routes.prototype, name);
    parameters.forEach((decorate, position) => decorate(Routes.prototype, name, position));
    for (const decorate of decorators) decorate(Routes.prototype, name, descriptor);
  });
  return decorated(Routes, Controller(path), ...decorators);
}

export function decorated(target, ...decorators) {
  for (const decorate of decorators) decorate(target);
  return target;
}
