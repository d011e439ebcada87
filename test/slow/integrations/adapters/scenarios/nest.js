// What only NestJS has. The controllers are in frameworks/nest-controllers.mjs.

/** For each route behind a global guard: what a visitor gets, and what a logged-in user gets. */
const PUBLIC = {
  'a route without @Public is closed': ['plain/closed', 401, 'ada'],
  '@Public on a method skips the global guard': ['plain/public', null, null],
  '@Public on a class skips the global guard': ['public/open', null, null],
  'a guard on a class closes its methods': ['guarded/closed', 401, 'ada'],
  "@Public on a method skips its class's guard": ['guarded/public', null, null],
  '@Public on a method keeps a guard that is written above it': [
    'plain/public-guarded',
    401,
    'ada',
  ],
  '@Public on a method keeps a guard that is written below it': [
    'plain/guarded-public',
    401,
    'ada',
  ],
  "@Public on a class keeps a method's guard": ['public/guarded', 401, 'ada'],
  "@Public on a class keeps that class's guard": ['both/closed', 401, 'ada'],
  '@Public on a method skips the guard of a class that is @Public': ['both/public', null, null],
  '@Public on a method keeps its route rule': ['plain/public-rule', 401, 401],
};

module.exports = [
  ...Object.entries(PUBLIC).map(([name, [path, forVisitor, forUser]]) => ({
    name,
    async run({ note, ada }) {
      async function outcome() {
        const { status, body } = await ada.ask(`GET /nest/${path}`);
        return status === 200 ? body.sub : status;
      }
      note('a visitor', await outcome(), forVisitor);
      await ada.logIn();
      note('a user', await outcome(), forUser);
    },
    setUps: ['global guard', 'global guard with plugins'],
  })),
  {
    name: '@Claims gives all the claims, one claim, or undefined',
    async run({ note, ada }) {
      const get = async (path) => (await ada.ask(`GET /nest/claims/${path}`)).body;
      note('a visitor', await get('optional'), {});
      await ada.logIn();
      note('optional', await get('optional'), { sub: 'ada', scope: 'read' });
      note('guarded', await get('guarded'), { sub: 'ada', scope: 'read' });
    },
  },
].map((scenario) => ({ ...scenario, only: 'nest' }));
