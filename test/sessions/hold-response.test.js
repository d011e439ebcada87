// An answer that renews cookies waits for the store. The app must not be able to tell.
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { pipeline, Readable } = require('node:stream');
const { setTimeout: sleep } = require('node:timers/promises');
const compression = require('compression');
const express = require('express');
const expressSession = require('express-session');
const express4 = require('express4');
const { memoryStore } = require('jwtgate');
const { jarOf, visit } = require('../support/cookies');
const { listen } = require('../support/http');
const { scratchFolder } = require('../support/scratch');
const { serveSessions } = require('../support/sessions');
const { captureWarnings } = require('../support/tokens');

const file = join(scratchFolder(), 'file.txt');
writeFileSync(file, 'x'.repeat(5000));
const LARGE = 'x'.repeat(100_000);

const ROUTES = {
  'a bare end': (res) => res.end('a'),
  'an empty end': (res) => res.end(),
  'a file': (res) => res.sendFile(file),
  'a redirect': (res) => res.redirect('/a'),
  'small writes': (res) => Readable.from(['a', 'b']).pipe(res),
  'large writes': (res) => pipeline(Readable.from([LARGE, LARGE, LARGE]), res, () => {}),
  'writes until told to wait': (res) => {
    while (res.write('x'.repeat(1000)));
    res.on('drain', () => res.writableEnded || res.end());
  },
  'flushed headers': (res) => (res.flushHeaders(), res.write('a'), res.end('b')),
  'an end only if there was none': (res) => res.json(1).writableEnded || res.end('fallback'),
  'an answer twice': (res) => res.status(403).send('No').status(200).send('The secret'),
  'a failure after the answer': (res) => res.json(1).missing(),
  'a header that is not valid': (res) => res.writeHead(200, { Name: '密' }).end(),
  'a status that is not valid': (res) => res.writeHead(7).end(),
  'a chunk that is not valid': (res) => res.end({}),
};

/**
 * Behind compression, these routes make Express close the connection while the body is still being
 * compressed. Only the route's first answer may get out, and only whole.
 */
const CUT_OFF = {
  'an answer twice': [{ status: 403, text: 'No', cookies: [] }],
  'a failure after the answer': [{ status: 200, text: '1', cookies: [] }],
  'a status that is not valid': [],
};

const session = () => [
  expressSession({ secret: 'secret', resave: false, saveUninitialized: false }),
  (req, res, next) => ((req.session.seen = true), next()),
];

const STACKS = {
  'Express 5 alone': [express, (guard) => [guard]],
  'Express 4 alone': [express4, (guard) => [guard]],
  'compression before': [express, (guard) => [compression({ threshold: 0 }), guard]],
  'compression after': [express, (guard) => [guard, compression({ threshold: 0 })]],
  'express-session before': [express, (guard) => [session(), guard]],
  'express-session after': [express4, (guard) => [guard, session()]],
};

/** Serves a route behind a guard whose store takes its time. */
async function serveRoute([framework, stack], route) {
  const inner = memoryStore();
  const store = { ...inner, replace: (record) => sleep(5).then(() => inner.replace(record)) };
  const api = await serveSessions({ cookies: true, store });
  const app = framework()
    .set('env', 'test')
    .use(stack(api.guard), (req, res) => route(res.type('text'), api));
  return { server: await listen(app), jar: jarOf(await api.logIn()) };
}

describe.each(Object.keys(STACKS))('with %s, a renewal changes nothing about', (name) => {
  // With or without us, express-session crashes the process on such a chunk.
  const isFair = (route) => !(name.includes('session') && route.includes('chunk'));

  test.each(Object.keys(ROUTES).filter(isFair))('%s', async (route) => {
    const { server, jar } = await serveRoute(STACKS[name], ROUTES[route]);
    const answerTo = (cookies) =>
      visit(server, cookies).then(
        (answer) => ({
          status: answer.status,
          text:
            answer.status === 500
              ? ''
              : answer.text.replace(/x{16000,}/, route.includes('until') ? '' : '$&'),
          length: answer.status !== 500 && answer.headers['content-length'],
          cookies: jarOf(answer)
            .map((pair) => pair.split('=')[0])
            .sort(),
        }),
        () => 'cut off',
      );
    const [plain, renewed] = [await answerTo(jar), await answerTo(jar.slice(1))];
    const ours = ['__Host-access_token', '__Host-refresh_token'];
    if (name.includes('compression') && route in CUT_OFF) {
      const whole = CUT_OFF[route].map((first) => ({ ...first, cookies: ours }));
      expect(['cut off', ...CUT_OFF[route]]).toContainEqual(plain);
      expect(['cut off', ...whole]).toContainEqual(renewed);
    } else {
      expect(plain).not.toBe('cut off');
      expect(renewed).toEqual({ ...plain, cookies: [...ours, ...plain.cookies] });
    }
  });

  test('the first of a stream of events', async () => {
    const { server, jar } = await serveRoute(
      STACKS[name],
      (res) => (res.write('a'), res.flush?.()),
    );
    const reader = (await fetch(server.url, { headers: { Cookie: jar[1] } })).body.getReader();
    expect(`${Buffer.from((await reader.read()).value)}`).toBe('a');
    await reader.cancel();
  });

  test('a login that is started on the way', async () => {
    const { server, jar } = await serveRoute(STACKS[name], async (res, { sessions }) => {
      await sessions.start({ sub: 'bo' }, res.req, res);
      res.write('a');
      res.end('b');
    });
    const ours = jarOf(await visit(server, jar.slice(1)).expect(200, 'ab')).filter((pair) =>
      /^__Host/.test(pair),
    );
    expect([ours.length, ours[1].at(-1)]).toEqual([2, '0']);
  });
});

test('a call that fails only once it is let through closes the connection, with a warning', async () => {
  const warnings = captureWarnings();
  const { server, jar } = await serveRoute(STACKS['Express 5 alone'], (res) =>
    res.writeHead(200).end(7),
  );
  await expect(visit(server, jar.slice(1))).rejects.toThrow('socket hang up');
  expect(warnings[0].message).toMatch(/^A response could not be sent: .*chunk/);
});
