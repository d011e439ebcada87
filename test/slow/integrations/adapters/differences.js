// Every way in which an adapter is allowed to answer differently from Express. `change` gets what
// Express gave in one step, and returns what the adapter must give in its place.
const { STATUS_CODES } = require('node:http');

const is =
  (...frameworks) =>
  ({ framework }) =>
    frameworks.includes(framework);
const isOnFastify = ({ framework, platform }) => [framework, platform].includes('fastify');

/** `forwardAuth` writes its refusals itself, in every framework. */
const isForwardAuth = ({ label }) => label.startsWith('GET /auth');

const noting = (name, value) => (_, step) => (step.label === name ? { value } : undefined);

/** The framework's parser refuses the body in its own words, and jwtgate never runs. */
const refusedByParser = (scenarioName, status) => (_, step) =>
  step.scenario === scenarioName ? { status, isOnlyStatus: true } : undefined;

const DIFFERENCES = [
  {
    why: 'Adapters ignore `errorHandler`.',
    on: () => true,
    change: noting('calls of errorHandler', 0),
  },
  {
    why: 'On a Fetch runtime, callbacks get a view that has the Request as `original`.',
    on: is('fetch', 'hono'),
    change: noting('original is a Request', true),
  },
  {
    why: 'On a Fetch runtime, the claims are not put on `request.user`.',
    on: is('fetch', 'hono'),
    change: (seen, { label }) =>
      label === 'GET /user' ? { ...seen, body: { sub: null } } : undefined,
  },
  {
    why: 'After an error that is no refusal, `toFetch` rejects, and the 500 has none of its headers.',
    on: is('fetch'),
    change: ({ status, handled }) => (status === 500 ? { status, handled } : undefined),
  },
  {
    why: "Fastify's error handler writes the body of a refusal, with jwtgate's code in `code`.",
    on: is('fastify'),
    change(seen, step) {
      if (!seen.refusal || isForwardAuth(step)) return;
      const { status, code, refusal } = seen;
      const error = STATUS_CODES[status];
      return { ...seen, refusal: { statusCode: status, code, error, message: refusal.message } };
    },
  },
  {
    why: "Fastify's error handler leaves a subcode out of the body.",
    on: is('fastify'),
    change: noting('subcode in the body', null),
  },
  {
    why: 'Fastify and NestJS send a refusal themselves, without X-Content-Type-Options.',
    on: is('fastify', 'nest'),
    change: (seen, step) =>
      seen.status >= 400 && !isForwardAuth(step) ? { ...seen, nosniff: undefined } : undefined,
  },
  {
    why: 'Fastify and NestJS parse JSON before a route runs.',
    on: is('fastify', 'nest'),
    change: refusedByParser('broken JSON is a 400', 400),
  },
  {
    why: 'Fastify refuses an empty body that is labelled as JSON.',
    on: isOnFastify,
    change: refusedByParser(
      'a refresh by cookie takes an empty body that is labelled as JSON',
      400,
    ),
  },
  {
    why: 'Fastify refuses a media type for which it has no parser.',
    on: isOnFastify,
    change: refusedByParser('credentials that are labelled as application/xml are a 415', 415),
  },
  {
    why: 'NestJS runs a global guard only for a route that exists.',
    on: is('nest'),
    change: noting('status of an unknown path', 404),
  },
];

/** Gives what the target must answer in a step, and the part of its answer that is to be compared. */
function allowForDifferences(target, step, onExpress, onTarget) {
  const changed = DIFFERENCES.filter(({ on }) => on(target)).reduce(
    (seen, { change }) => change(seen, step) ?? seen,
    onExpress,
  );
  const { isOnlyStatus, ...expected } = JSON.parse(JSON.stringify(changed));
  return { expected, actual: isOnlyStatus ? { status: onTarget.status } : onTarget };
}

module.exports = { allowForDifferences };
