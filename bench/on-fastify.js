const Fastify = require('fastify');
const { toFastify } = require('../dist/fastify');
const { audience, issuer } = require('./fixtures');
const { guardFor, serveContender } = require('./serve');

const HOOKS = {
  jwtgate: (app, keys) => toFastify(guardFor(keys)),
  async '@fastify/jwt'(app, { algorithm, publicText }) {
    await app.register(require('@fastify/jwt'), {
      secret: algorithm === 'HS256' ? publicText : { public: publicText },
      verify: { cache: true, algorithms: [algorithm], allowedIss: issuer, allowedAud: audience },
    });
    // Its callback form spares it a promise. Only with `undefined` as the options is its cache used.
    return (request, reply, done) => void request.jwtVerify(undefined, done);
  },
  'no check': () => (request, reply, done) => done(),
};

serveContender(async (name, keys) => {
  const app = Fastify();
  app.get('/orders', { onRequest: await HOOKS[name](app, keys) }, () => ({ orders: [] }));
  await app.ready();
  return app.server;
});
