// The controllers of scenarios/nest.js.
import { Get, UseGuards } from '@nestjs/common';
import { requireScopes } from 'jwtgate';
import { Claims, Public, toNest } from 'jwtgate/nestjs';
import { controller } from './decorate.mjs';

const get = (path, ...decorators) => ({
  decorators: [Get(path), ...decorators],
  parameters: [Claims('sub')],
  run: (sub) => ({ sub: sub ?? null }),
});

/** These run behind a global guard. */
export function publicControllers([guard]) {
  const guarded = () => UseGuards(toNest(guard));
  return [
    controller(
      'nest/plain',
      [],
      [
        get('closed'),
        get('public', Public()),
        get('public-guarded', Public(), guarded()),
        get('guarded-public', guarded(), Public()),
        get('public-rule', Public(), UseGuards(toNest(requireScopes('read')))),
      ],
    ),
    controller('nest/public', [Public()], [get('open'), get('guarded', guarded())]),
    controller('nest/guarded', [guarded()], [get('closed'), get('public', Public())]),
    controller('nest/both', [Public(), guarded()], [get('closed'), get('public', Public())]),
  ];
}

export function claimsControllers({ guard, optional }) {
  const all = (path, from) => ({
    decorators: [Get(path), UseGuards(toNest(from))],
    parameters: [Claims(), Claims('scope'), Claims('absent')],
    run: (claims, scope, absent) => ({ sub: claims?.sub, scope, absent }),
  });
  return [controller('nest/claims', [], [all('guarded', guard), all('optional', optional)])];
}
