const jwtgate = require('jwtgate');
const { closeServers } = require('../../support/http');
const { property } = require('../support/property');
const { captureWarnings } = require('../../support/tokens');
const { runModel } = require('./logins/model');
const { CHANGES } = require('./logins/scenarios');

const [BROWSER, SPA, PHONE] = [0, 2, 3];

function run(settings, actions, reach) {
  captureWarnings();
  return runModel(jwtgate, Array(2).fill(jwtgate.memoryStore()), settings, actions, reach);
}

/** Runs the actions for one client, which is the only one that logs in. */
async function runFor(client, settings, actions, reach) {
  const usual = { toldApartBy: 'key', expiresIn: 100, isFetch: true, loggedIn: [client] };
  const own = actions.map((action) => ({ client, ...action }));
  await run({ ...usual, checkStore: true, ...settings }, own, reach).finally(closeServers);
}

describe.each([
  ['on Node', false],
  ['through jwtgate/fetch', true],
])('%s', (_, isFetch) => {
  property(
    'no change is undone, outgrows its login, or logs an honest client out',
    CHANGES,
    (settings, actions, reach) => run({ ...settings, isFetch }, actions, reach),
    {
      runs: 15,
      floors: {
        '/update succeeded': 20,
        '/impersonate succeeded': 10,
        '/stop succeeded': 3,
        'a request was overtaken': 15,
        'tabs raced': 5,
        'an outdated token was refused': 100,
        'an outdated cookie was renewed': 15,
        'an impersonation was refreshed': 5,
        'a fixed claim was refused': 5,
        'claims were too large': 5,
        'claims failed the schema': 1,
        'the store failed': 2,
      },
    },
  );
});

const wait = (seconds) => ({ type: 'wait', seconds });
const does = (...types) => types.map((type) => ({ type }));

/** For each client, what it has done so far, and for each action those that overtake it. */
const RACES = [
  ['a browser', BROWSER, [], { update: ['changeClaims', 'update'], login: ['changeRole'] }],
  [
    'a browser whose access cookie has expired',
    BROWSER,
    [wait(101)],
    { page: ['update', 'impersonate', 'changeRole'], update: ['page', 'update', 'changeRole'] },
  ],
  [
    'a browser that is impersonating',
    BROWSER,
    does('impersonate'),
    {
      changeClaims: ['update', 'stop', 'changeRole', 'changeOtherRole'],
      stop: ['changeClaims', 'update', 'changeRole'],
    },
  ],
  [
    'a phone',
    PHONE,
    [],
    {
      changeClaims: ['update', 'impersonate', 'changeRole'],
      update: ['changeClaims', 'update', 'impersonate', 'changeRole', 'revokeAll'],
      impersonate: ['changeClaims', 'changeRole'],
      changeRole: ['changeClaims', 'update'],
      start: ['changeRole'],
    },
  ],
];

describe.each(RACES)('for %s, every promise holds', (_, client, setUp, races) => {
  const pairs = Object.entries(races).flatMap(([first, all]) => all.map((one) => [first, one]));

  test.each(pairs)('at each step where %s is overtaken by %s', async (first, second) => {
    let step = 0;
    for (let isOvertaken = true; isOvertaken; step++) {
      const reached = [];
      const actions = [...setUp, { type: 'race', step, first, second }, { type: 'visit' }];
      await runFor(client, {}, actions, (label) => reached.push(label)).catch((error) => {
        throw Object.assign(error, { message: `At step ${step}: ${error.message}` });
      });
      isOvertaken = reached.includes('a request was overtaken');
    }
    expect(step).toBeGreaterThan(3);
  });
});

const TRUSTING = { isSplit: true, checkStore: '5s' };

/** Runs that chance would seldom give. Each has what it must reach, its settings and its actions. */
const RARE_RUNS = {
  'a guard that remembers a login hears of a change at once here, and after its duration elsewhere':
    [
      'an outdated token passed elsewhere, within the duration',
      TRUSTING,
      ['update', 'changeRole', 'impersonate', 'stop'].flatMap((type) => [
        ...[{ type: 'visitBoth' }, { type, fate: 'dropped' }, { type: 'page', index: 1 }],
        ...[{ type: 'update', index: 1 }, wait(4), wait(1), { type: 'visit' }],
      ]),
    ],
  'a guard that remembers a login lets a newer token in at once': [
    '/update succeeded',
    TRUSTING,
    [...does('visitBoth', 'update'), { type: 'page', index: 1 }],
  ],
  'a slow answer leaves after each kind of change': [
    'an outdated token was refused',
    {},
    ['update', 'changeRole', 'impersonate', 'stop'].flatMap((type) => [
      ...[wait(101), { type: 'visit', fate: 'slow' }],
      ...does('refresh', type, 'arrive', 'visit'),
    ]),
  ],
  'a role is lost during an impersonation, and jwtgate is not told': [
    '/stop succeeded',
    {},
    does('impersonate', 'update', 'changeRoleQuietly', 'stop', 'visit'),
  ],
  'an impersonation outlives the revokeAll of the other person, and then runs out': [
    'a login reached its own end',
    { loggedIn: [] },
    [
      ...[
        { type: 'login' },
        { type: 'impersonate', lifetime: 250 },
        { type: 'revokeAll', user: 1 },
      ],
      ...[wait(101), ...does('visit', 'update'), wait(101), ...does('visit'), wait(48)],
      ...does('visit', 'refresh'),
    ],
  ],
  "a stopped impersonation gives way to the login's own maxLifetime": [
    'a login reached its own end',
    { loggedIn: [] },
    [
      ...[
        { type: 'login', lifetime: 250 },
        { type: 'impersonate', lifetime: 90 },
        { type: 'stop' },
      ],
      ...[wait(101), { type: 'visit' }, { type: 'impersonate', lifetime: 9000 }],
      ...[wait(101), { type: 'visit' }, wait(48), ...does('visit', 'refresh')],
    ],
  ],
  "with graceFrom: 'used', a change follows a refresh whose answer was lost": [
    'a replaced token worked',
    { graceFrom: 'used' },
    ['update', 'impersonate', 'stop'].flatMap((type) => [
      ...[{ type: 'refresh', fate: 'dropped' }, ...does(type, 'page')],
      ...[wait(31), { type: 'refresh' }],
    ]),
  ],
  'claims fail the schema or are too large, in a change and at a refresh': [
    'claims failed the schema',
    { hasSchema: true, hasWhen: true },
    [0, 1].flatMap((number) => [
      { type: 'tryUnfit', number },
      { type: 'tryUnfit', number, except: true },
      { type: 'spoilRefresh', number },
    ]),
  ],
  'onRefresh refuses either person of an impersonation': [
    'onRefresh ended a login',
    {},
    [{}, { except: true }, { number: 1 }].flatMap((who) => [
      ...does('impersonate'),
      { type: 'ban', ...who },
      ...does('visit', 'login'),
    ]),
  ],
  'an update narrows the audience for good': [
    'an impersonation was refreshed',
    { toldApartBy: 'key and audiences' },
    [{ type: 'update', except: true }, ...does('refresh', 'impersonate', 'refresh', 'stop')],
  ],
  'each fixed claim is tried in update and in impersonate': [
    'a fixed claim was refused',
    { toldApartBy: 'key and audiences' },
    [false, true].flatMap((except) =>
      Array.from({ length: 8 }, (_, step) => ({ type: 'tryOutgrowing', step, except })),
    ),
  ],
};

describe.each([
  ['a browser', BROWSER],
  ['a single-page app', SPA],
  ['a phone', PHONE],
])('for %s, every promise holds when', (_, client) => {
  test.each(Object.entries(RARE_RUNS))('%s', async (_, [goal, settings, actions]) => {
    const reached = [];
    await runFor(client, settings, actions, (label) => reached.push(label));
    expect(reached).toContain(goal);
  });
});
