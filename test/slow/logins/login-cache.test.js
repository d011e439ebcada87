const { createSessions, memoryStore } = require('jwtgate');
const { jwt } = require('../../support/tokens');

test('a guard remembers 10,000 logins at most', async () => {
  const store = memoryStore();
  const sessions = createSessions({ ...jwt, issuer: 'me', store });
  const guard = sessions.middleware({ checkStore: '1h', cache: false });
  const use = (token) => guard.verifyRequest({ headers: { authorization: `Bearer ${token}` } });
  const tokens = [];
  while (tokens.length <= 10_000) {
    tokens.push(
      (await sessions.start({ sub: `${tokens.length}` }, {}, { setHeader() {} })).access_token,
    );
  }
  for (const token of tokens) await use(token);
  const get = jest.spyOn(store, 'get');
  await use(tokens[1]);
  expect(get).toHaveBeenCalledTimes(0);
  await use(tokens[0]);
  expect(get).toHaveBeenCalledTimes(1);
}, 90_000);
