// The generators of a run: the settings of a deployment, and what happens to it.
const fc = require('fast-check');
const { IDLE, TRUST } = require('./app');

const weighted = (weights) =>
  fc.constantFrom(...Object.entries(weights).flatMap(([type, weight]) => Array(weight).fill(type)));

const SETTINGS = {
  toldApartBy: fc.constantFrom('key', 'getter', 'audience', 'key and audiences'),
  expiresIn: fc.constantFrom(100, 100, 100, IDLE),
  graceFrom: fc.constantFrom('sent', 'used'),
  hasPages: fc.boolean(),
  checkStore: fc.constantFrom(true, `${TRUST}s`),
};

const ACTION = {
  client: fc.constantFrom(0, 0, 0, 0, 1, 2, 3, 3),
  user: fc.nat(1),
  index: fc.nat(1),
  number: fc.nat(3),
  fate: fc.constantFrom('arrives', 'arrives', 'arrives', 'slow', 'slow', 'delayed', 'dropped'),
  seconds: fc.constantFrom(1, 29, 31, 101, 101, 101, 101, 300, 300, 1001),
  remember: fc.boolean(),
  aud: fc.constantFrom(undefined, 'api', ['api', 'reports']),
  except: fc.boolean(),
};

const scenario = (settings, action, length) => [
  fc.record(settings),
  fc.array(fc.record(action), { minLength: length / 2, maxLength: length, size: 'max' }),
];

/** Logins that begin, are refreshed, are copied and end. */
const LIVES = scenario(
  SETTINGS,
  {
    type: weighted({
      ...{ visit: 12, wait: 9, arrive: 6, login: 4, logInIfOut: 6, stayActive: 1, refresh: 2 },
      ...{ changeClaims: 4, useCopy: 3, copyTokens: 2, logout: 1, revokeAll: 1, overtakenLogin: 1 },
      ...{ changeKey: 1, breakStore: 1, tryOtherApp: 1, useLink: 2 },
    }),
    ...ACTION,
  },
  60,
);

/** The actions that can overtake each other in a race. */
const RACERS = ['page', 'changeClaims', 'update', 'switchPerson', 'changeRole'];

/** Logins that are also changed while they live. */
const CHANGES = scenario(
  {
    ...SETTINGS,
    ...{ isSplit: fc.boolean(), hasSchema: fc.boolean(), hasWhen: fc.boolean() },
    maxLifetime: fc.constantFrom(undefined, undefined, 1500),
  },
  {
    type: weighted({
      ...{ update: 8, switchPerson: 6, impersonate: 1, stop: 1, race: 10, openTabs: 3 },
      ...{ changeRole: 4, changeRoleQuietly: 2, ban: 1 },
      ...{ tryOutgrowing: 4, tryUnfit: 2, spoilRefresh: 2 },
      ...{ visit: 8, visitBoth: 4, wait: 8, arrive: 6, changeClaims: 3, login: 2, logInIfOut: 8 },
      ...{ useCopy: 1, copyTokens: 1, logout: 1, revokeAll: 1, changeKey: 1, breakStore: 2 },
    }),
    ...ACTION,
    seconds: fc.constantFrom(1, TRUST - 1, TRUST, 31, 31, 101, 101, 101, 300),
    lifetime: fc.constantFrom(undefined, undefined, 90, 250, 9000),
    first: fc.constantFrom(...RACERS),
    second: fc.constantFrom(...RACERS, ...RACERS, 'revokeAll'),
    step: fc.constantFrom(0, 1, 2, 3, 4, 5, 6, 7),
  },
  50,
);

module.exports = { CHANGES, LIVES };
