require('reflect-metadata');
const { Controller, Get, HttpException, Module, Post } = require('@nestjs/common');
const { Req, Res, UseGuards } = require('@nestjs/common');
const { ROUTE_ARGS_METADATA } = require('@nestjs/common/constants');
const { NestFactory } = require('@nestjs/core');
const { ExecutionContextHost } = require('@nestjs/core/helpers/execution-context-host');
const { ExpressAdapter } = require('@nestjs/platform-express');
const { FastifyAdapter } = require('@nestjs/platform-fastify');
const request = require('supertest');
const { ConfigError, fromHeader, JwtError, jwtMiddleware, requireScopes } = require('jwtgate');
const { Claims, Public, toNest } = require('jwtgate/nestjs');
const { setCookies } = require('../../support/cookies');
const { listen } = require('../../support/http');
const { captureWarnings, jwt, mistake, sign } = require('../../support/tokens');
const { BOTH_COOKIES, cookieFrom, CREDENTIALS, namesIn, setUp } = require('./set-up');

/** A controller with one method, decorated as TypeScript would do it. */
function controller({
  onClass = [],
  onMethod = [],
  parameters = [],
  run = () => 'ok',
  Base = class {},
}) {
  class Made extends Base {
    route(...given) {
      return run(...given);
    }
  }
  const { prototype } = Made;
  parameters.forEach((decorate, index) => decorate(prototype, 'route', index));
  const method = Object.getOwnPropertyDescriptor(prototype, 'route');
  Reflect.decorate([Get(), ...onMethod].reverse(), prototype, 'route', method);
  return Reflect.decorate([Controller(), ...onClass], Made);
}

const postRoute = (path, run) =>
  controller({ onMethod: [Post(path), Public()], parameters: [Req(), Res()], run });

const apps = [];
afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())));

test.each([
  ['no argument', []],
  ["the app's own guard", [jwtMiddleware(jwt), { canActivate: () => true }]],
  ['a factory that was not called', [jwtMiddleware]],
])('toNest with %s is a ConfigError', (_, given) => {
  expect(mistake(() => toNest(...given))).toContain("toNest takes jwtgate's own");
});

test.each([
  ['no request', [], 'takes a request'],
  ['no response', [{ headers: {} }], '`res` is undefined'],
])('handle with %s is a ConfigError', async (_, given, message) => {
  const error = await toNest(setUp().sessions.login)
    .handle(...given)
    .catch((thrown) => thrown);
  expect([error.constructor, error.message]).toEqual([
    ConfigError,
    expect.stringContaining(message),
  ]);
});

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('on %s', (_, Adapter) => {
  async function serve(globalGuard, ...controllers) {
    const module = Reflect.decorate([Module({ controllers })], class {});
    const options = { logger: false, abortOnError: false, forceCloseConnections: true };
    const app = await NestFactory.create(module, new Adapter(), options);
    apps.push(app);
    if (globalGuard) app.useGlobalGuards(globalGuard);
    await app.listen(0, '127.0.0.1');
    return request(await app.getUrl());
  }

  describe('@Public', () => {
    /** An app's own guard, which calls one from toNest. */
    function wrapped() {
      const inner = toNest(jwtMiddleware(jwt));
      return { canActivate: (context) => inner.canActivate(context) };
    }

    test.each([
      [
        'a method of a public class',
        () => ({ onClass: [Public()], onMethod: [UseGuards(wrapped())] }),
      ],
      ['a public method', () => ({ onMethod: [Public(), UseGuards(wrapped())] })],
      ['a method, above @Public', () => ({ onMethod: [UseGuards(wrapped()), Public()] })],
      ['a public class', () => ({ onClass: [UseGuards(wrapped()), Public()] })],
      [
        'the base of a public class',
        () => ({ onClass: [Public()], Base: controller({ onClass: [UseGuards(wrapped())] }) }),
      ],
    ])('does not skip a wrapped guard on %s', async (_, decorators) => {
      const client = await serve(undefined, controller(decorators()));
      await client.get('/').expect(401);
      await client
        .get('/')
        .auth(await sign({}), { type: 'bearer' })
        .expect(200);
    });

    test('skips wrapped guards that are further out', async () => {
      const route = controller({ onClass: [UseGuards(wrapped())], onMethod: [Public()] });
      await (await serve(wrapped(), route)).get('/').expect(200);
    });

    test('never skips the origin check', async () => {
      const { guard, sessions } = setUp();
      const route = controller({ onMethod: [Post(), Public()] });
      const client = await serve(toNest(sessions.sameOrigin, guard), route);
      await client.post('/').expect(201);
      await client
        .post('/')
        .set('Origin', 'https://other.test')
        .expect(403, /cross_origin/);
    });
  });

  test('a browser logs in, is renewed and logs out', async () => {
    const { clock, guard, sessions } = setUp();
    const api = await serve(
      toNest(guard, requireScopes('read')),
      controller({
        parameters: [Claims(), Claims('sub'), Claims('constructor')],
        run: (all, sub, inherited) => [all.scope, sub, typeof inherited],
      }),
      postRoute('login', toNest(sessions.login).handle),
      postRoute('logout', toNest(sessions.logout).handle),
    );
    await api
      .post('/login')
      .send({ ...CREDENTIALS, password: 'x' })
      .expect(401);
    const cookie = cookieFrom(setCookies(await api.post('/login').send(CREDENTIALS).expect(200)));
    clock.advance(101);
    const renewed = await api
      .get('/')
      .set('Cookie', cookie)
      .expect(200, ['read', 'ada', 'undefined']);
    expect(namesIn(setCookies(renewed))).toEqual(BOTH_COOKIES);
    await api.post('/logout').set('Cookie', cookie).expect(204);
    const refused = await api
      .get('/')
      .set('Cookie', cookieFrom(setCookies(renewed)))
      .expect(401);
    expect(refused.body.error).toBe('token_revoked');
    expect(refused.headers['www-authenticate']).toMatch(/^Bearer/);
  });

  test('a redirect is sent once, and the method does not run', async () => {
    const run = jest.fn();
    const api = await serve(
      toNest(setUp({ pages: { login: '/form' } }).guard),
      controller({ run }),
    );
    await api.get('/').accept('text/html').expect(303).expect('Location', '/form?next=%2F');
    expect(run).not.toHaveBeenCalled();
  });

  test('handle answers 404 if nothing in it is a route', async () => {
    const api = await serve(undefined, postRoute('in', toNest(setUp().sessions.sameOrigin).handle));
    await api.post('/in').expect(404);
  });

  const guarded = () => UseGuards(toNest(jwtMiddleware(jwt)));

  test.each([
    ['a method skips the global guard', () => ({ onMethod: [Public()] }), 200],
    ['a class skips the global guard', () => ({ onClass: [Public()] }), 200],
    [
      "a method skips its class's guard",
      () => ({ onClass: [guarded()], onMethod: [Public()] }),
      200,
    ],
    ['a method keeps its own guard', () => ({ onMethod: [Public(), guarded()] }), 401],
    ['a class keeps its own guard', () => ({ onClass: [Public(), guarded()] }), 401],
    [
      "a class keeps its method's guard",
      () => ({ onClass: [Public()], onMethod: [guarded()] }),
      401,
    ],
    ['a class is not inherited', () => ({ Base: controller({ onClass: [Public()] }) }), 401],
  ])('@Public() on %s', async (_, decorators, status) => {
    const api = await serve(toNest(jwtMiddleware(jwt)), controller(decorators()));
    await api.get('/').expect(status);
  });

  test.each([
    ['undefined on a public route', { onMethod: [Public()] }, 200],
    [
      'undefined for an anonymous request',
      { onMethod: [UseGuards(toNest(jwtMiddleware({ ...jwt, credentialsOptional: true })))] },
      200,
    ],
    ['an error with no guard', {}, 500],
  ])('@Claims() is %s', async (_, decorators, status) => {
    const run = jest.fn(() => 'ok');
    const api = await serve(
      undefined,
      controller({ ...decorators, parameters: [Claims(), Claims('sub')], run }),
    );
    await api.get('/').expect(status);
    expect(run.mock.calls).toEqual(status === 200 ? [[undefined, undefined]] : []);
  });
});

describe('in a context that is not HTTP', () => {
  const guard = jwtMiddleware(jwt);

  function activate(type, given) {
    const context = new ExecutionContextHost([{}, {}, given, {}], class {}, () => {});
    context.setType(type);
    return toNest(guard)
      .canActivate(context)
      .catch((thrown) => thrown);
  }

  test("a resolver's request passes without a response", async () => {
    const req = {
      method: 'POST',
      headers: { authorization: `Bearer ${await sign({ sub: 'ada' })}` },
    };
    expect(await activate('graphql', { req })).toBe(true);
    expect(guard.claims(req).sub).toBe('ada');
  });

  test("a resolver's refusal is an HttpException, whose cause is the JwtError", async () => {
    const error = await activate('graphql', { req: { method: 'POST', headers: {} } });
    expect([error.constructor, error.getStatus()]).toEqual([HttpException, 401]);
    expect(error.cause).toBeInstanceOf(JwtError);
    expect(error.getResponse()).toEqual(error.cause.toJSON());
  });

  test.each([
    ['graphql', undefined],
    ['graphql', { req: {} }],
    ['ws', { req: { headers: {} } }],
    ['rpc', undefined],
  ])('%s with the context %j is a ConfigError', async (type, given) => {
    const error = await activate(type, given);
    expect([error.constructor, error.message]).toEqual([
      ConfigError,
      expect.stringContaining(`"${type}"`),
    ]);
  });
});

describe('the fields of one GraphQL query', () => {
  function fieldOf(given, info = {}) {
    const context = new ExecutionContextHost([{}, {}, given, info], class {}, () => {});
    context.setType('graphql');
    return context;
  }

  const resolve = (nestGuard, given, info) => nestGuard.canActivate(fieldOf(given, info));

  test('share one check of each guard, and one renewal', async () => {
    const loadUser = jest.fn(() => ({}));
    const { guard, sessions, logInEarlier, onRefresh } = setUp({ reuseGrace: 0 }, { loadUser });
    const guards = [toNest(guard), toNest(sessions.middleware())];
    const { url } = await listen(async (req, res) => {
      const fields = Array.from({ length: 5000 }, (_, index) => guards[index % 2]);
      await Promise.all(fields.map((one) => resolve(one, { req, res })));
      res.end();
    });
    const response = await request(url)
      .get('/')
      .set('Cookie', await logInEarlier());
    expect(namesIn(setCookies(response))).toEqual(BOTH_COOKIES);
    expect([onRefresh.mock.calls.length, loadUser.mock.calls.length]).toEqual([1, 1]);
  });

  test("do not see each other's guards", async () => {
    const users = toNest(jwtMiddleware(jwt));
    const partners = toNest(jwtMiddleware({ ...jwt, extractor: fromHeader('X-Partner') }));
    const admins = toNest(requireScopes('admin'));
    const { url } = await listen(async (req, res) => {
      const outcomes = [];
      for (const guards of [[users], [partners, admins], [users, admins], [admins]]) {
        const info = {};
        const passAll = async () => {
          for (const one of guards) await resolve(one, { req, res }, info);
        };
        outcomes.push(
          await passAll().then(
            () => 'ok',
            ({ cause }) => cause.code,
          ),
        );
      }
      res.end(outcomes.join());
    });
    await request(url)
      .get('/')
      .auth(await sign({ sub: 'ada' }), { type: 'bearer' })
      .set('X-Partner', await sign({ scope: 'admin' }))
      .expect('ok,ok,insufficient_scope,token_missing');
  });

  test('get from @Claims the claims that their own guard has passed', async () => {
    const Resolver = controller({ parameters: [Claims('sub')] });
    const [{ factory, data }] = Object.values(
      Reflect.getMetadata(ROUTE_ARGS_METADATA, Resolver, 'route'),
    );
    const subjectOf = async (field) => factory(data, field);
    const users = toNest(jwtMiddleware(jwt));
    const partners = toNest(jwtMiddleware({ ...jwt, extractor: fromHeader('X-Partner') }));
    const { url } = await listen(async (req, res) => {
      const fields = [fieldOf({ req, res }), fieldOf({ req, res })];
      await users.canActivate(fields[0]);
      await partners.canActivate(fields[1]);
      res.end((await Promise.all(fields.map(subjectOf)).catch((error) => [error])).join());
    });
    await request(url)
      .get('/')
      .auth(await sign({ sub: 'ada' }), { type: 'bearer' })
      .set('X-Partner', await sign({ sub: 'acme' }))
      .expect('ada,acme');
  });

  test('raise a warning if cookies come but the context has no response', async () => {
    const { guard, logIn } = setUp();
    const warnings = captureWarnings();
    let toFreshNest;
    jest.isolateModules(() => (toFreshNest = require('jwtgate/nestjs').toNest));
    const req = { method: 'POST', url: '/graphql', headers: { cookie: await logIn() } };
    expect(await resolve(toFreshNest(guard), { req })).toBe(true);
    expect(warnings).toMatchObject([{ code: 'response_missing' }]);
  });
});
