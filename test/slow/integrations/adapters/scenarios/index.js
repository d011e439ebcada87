const SET_UPS = {
  bare: {},
  'with plugins': { hasPlugins: true },
  'global guard': { hasGlobalGuard: true },
  'global guard with plugins': { hasGlobalGuard: true, hasPlugins: true },
  'own error handler': { hasOwnErrors: true },
};

/**
 * Each is `{ name, run, setUps?, only?, warnings? }`. A scenario with `only` is about that framework
 * alone, and is not compared with Express. A warning whose code is not in `warnings` fails it.
 */
const SCENARIOS = [
  ...require('./routes'),
  ...require('./bodies'),
  ...require('./guards'),
  ...require('./renewal'),
  ...require('./changes'),
  ...require('./phones'),
  ...require('./oauth'),
  ...require('./platform'),
  ...require('./callbacks'),
  ...require('./surroundings'),
  ...require('./hono'),
  ...require('./nest'),
];

function scenariosFor({ framework }, setUp) {
  const { hasPlugins, hasOwnErrors } = SET_UPS[setUp];
  // Fetch is no framework, so it has neither plugins nor an error handler.
  if (framework === 'fetch' && (hasPlugins || hasOwnErrors)) return [];
  return SCENARIOS.filter(
    ({ only = framework, setUps = ['bare', 'with plugins'] }) =>
      only === framework && setUps.includes(setUp),
  );
}

module.exports = { scenariosFor, SET_UPS };
