const { createHash, X509Certificate } = require('node:crypto');
const { once } = require('node:events');
const http2 = require('node:http2');
const { jwtMiddleware } = require('jwtgate');
const { get, guarded, rawRequest } = require('../support/http');
const { describeWith } = require('../support/installed');
const { keyPair, pem } = require('../support/keys');
const { openssl } = require('../support/openssl');
const { jwt, mistake, refusal, verdict } = require('../support/tokens');
const { identity, outcomeOf, overTls, sha256, tokenWith, withTls } = require('./clients');

const NOT_PROVEN = 'proof_invalid invalid_token';
const tokenOf = (name) => tokenWith({ cnf: { 'x5t#S256': identity(name).x5t } });
const guardWith = (certificate) => jwtMiddleware({ ...jwt, certificate });
const from = (req) => req.headers['client-cert'];

const base64 = (name) => identity(name).der.toString('base64');
const escaped = (name) => encodeURIComponent(identity(name).cert);
const hex = (name, hash = 'sha256') => createHash(hash).update(identity(name).der).digest('hex');
const likeAlb = (name) => escaped(name).replace(/%(2B|3D|2F)/g, decodeURIComponent);

const HEADERS = {
  'RFC 9440': (name) => `:${base64(name)}:`,
  nginx: escaped,
  'PEM with spaces for line breaks': (name) => identity(name).cert.replaceAll('\n', ' ').trim(),
  Envoy: (name) =>
    `By=spiffe://a;Hash=${hex(name)};Cert="${escaped(name)}";Subject="O=a\\"b,CN=;Hash=${hex('ada')}";URI=`,
  "Envoy's hash alone": (name) => `hash=${hex(name)}`,
  "Envoy's certificate alone": (name) => `Cert="${escaped(name)}"`,
  ALB: likeAlb,
  "ALB's chain": (name) => likeAlb(name) + likeAlb('ada'),
  "Traefik's chain": (name) => `${base64(name)},${base64('server')},${base64('ada')}`,
  "Caddy's DER": base64,
  "Caddy's fingerprint": hex,
};

describeWith('openssl', 'a certificate-bound token', () => {
  test('passes over TLS with its certificate, and with no other, none, or one in a header', () =>
    withTls(guarded(guardWith(true)), async (url) => {
      const send = (name, token = tokenOf('ada')) =>
        overTls(url, name)
          .auth(token, { type: 'bearer' })
          .set('Client-Cert', `:${base64('ada')}:`);
      await send('ada').expect(200);
      expect(outcomeOf(await send('eve'))).toBe(NOT_PROVEN);
      expect(outcomeOf(await send(undefined))).toBe(NOT_PROVEN);
      await send(undefined, tokenWith()).expect(200);
    }));

  test("leaves the client's chain on the socket for the app", () => {
    const { privateKey } = keyPair('P-256', 'leaf');
    const issuer = identity('intermediate');
    const command = 'req -x509 -subj /CN=leaf -key KEY -CA INPUT -CAkey INPUT';
    const leaf = openssl(command, privateKey, issuer.key + issuer.cert).toString();
    const token = tokenWith({ cnf: { 'x5t#S256': sha256(new X509Certificate(leaf).raw) } });
    const handler = guardWith(true).wrap(({ socket }, res) =>
      res.end(socket.getPeerCertificate(true).issuerCertificate?.subject.CN),
    );
    return withTls(handler, (url) =>
      overTls(url)
        .key(pem(privateKey))
        .cert(leaf + issuer.cert)
        .auth(token, { type: 'bearer' })
        .expect(200, 'intermediate'),
    );
  });

  test('is judged for each request on an HTTP/2 connection', () => {
    const handler = guardWith(true).wrap((req, res) => res.end());
    const use = async (url) => {
      const statuses = [];
      for (const { key, cert } of [identity('ada'), identity('eve')]) {
        const session = http2.connect(url, { key, cert, ca: identity('server').cert });
        for (const name of ['ada', 'eve', 'ada']) {
          const stream = session.request({ authorization: `Bearer ${tokenOf(name)}` }).resume();
          statuses.push((await once(stream, 'response'))[0][':status']);
        }
        session.destroy();
      }
      expect(statuses).toEqual([200, 401, 200, 401, 200, 401]);
    };
    return withTls(handler, use, http2.createSecureServer);
  });

  test('is the only kind that passes with `required`', () =>
    withTls(guarded(guardWith({ required: true })), async (url) => {
      const send = (token) => overTls(url, 'ada').auth(token, { type: 'bearer' });
      await send(tokenOf('ada')).expect(200);
      expect(outcomeOf(await send(tokenWith()))).toBe(NOT_PROVEN);
    }));

  test('with `from` never passes on the socket, whose certificate is that of the proxy', () =>
    withTls(guarded(guardWith({ from })), (url) =>
      overTls(url, 'ada').auth(tokenOf('ada'), { type: 'bearer' }).expect(401),
    ));

  test.each(Object.keys(HEADERS))('passes with its own certificate from %s', async (proxy) => {
    const guard = guardWith({ from });
    const send = (name) =>
      get(guarded(guard), tokenOf('ada')).set('Client-Cert', HEADERS[proxy](name));
    await send('ada').expect(200);
    expect(outcomeOf(await send('eve'))).toBe(NOT_PROVEN);
    const headers = {
      authorization: `Bearer ${tokenOf('eve')}`,
      'client-cert': HEADERS[proxy]('eve'),
    };
    expect(await verdict(guard.verifyRequest(new Request('http://a.test', { headers })))).toBe(
      'ok',
    );
  });

  test.each(Object.keys(HEADERS))('is refused if the header of %s is repeated', async (proxy) => {
    for (const names of [
      ['ada', 'eve'],
      ['eve', 'ada'],
    ]) {
      const headers = names.map((name) => `Client-Cert: ${HEADERS[proxy](name)}`);
      headers.push(`Authorization: Bearer ${tokenOf('ada')}`);
      expect((await rawRequest(guarded(guardWith({ from })), 'GET /', headers)).status).toBe(401);
    }
  });

  test.each([
    ['an X509Certificate', (name) => new X509Certificate(identity(name).cert)],
    ['DER', (name) => new Uint8Array(identity(name).der)],
    ['PEM', (name) => identity(name).cert],
    ['PEM as bytes', (name) => Buffer.from(identity(name).cert)],
    ['a list of one', (name) => [base64(name)]],
  ])('passes if `from` gives %s', async (_, give) => {
    const guard = guardWith({ from: async () => give('ada') });
    expect(await verdict(guard.verifyToken(tokenOf('ada')))).toBe('ok');
    expect((await refusal(guard.verifyToken(tokenOf('eve')))).detail).toMatch(
      new RegExp(`${identity('eve').x5t}.*${identity('ada').x5t}`),
    );
  });

  test.each([
    [() => '', 'found none'],
    [() => '(null)', 'not PEM'],
    [() => `${hex('ada')}0`, 'not PEM'],
    [() => `x${escaped('ada')}`, 'not PEM'],
    [() => `%${escaped('ada').slice(1)}`, 'percent-encoding'],
    [() => hex('ada', 'sha1'), '$ssl_client_escaped_cert'],
    [() => identity('ada').cert.padEnd(32_769), 'more than 32768'],
    [() => [base64('ada'), base64('ada')], 'a list of 2'],
    [() => `Hash=${hex('ada')},Hash=${hex('eve')}`, 'SANITIZE_SET'],
    [() => `Hash=${hex('eve')};DNS=a,Hash=${hex('ada')}`, 'SANITIZE_SET'],
    [() => `Hash=${hex('ada')};Subject=",Hash=${hex('eve')};Subject="CN=eve"`, 'SANITIZE_SET'],
    [() => `Hash=${hex('eve')};DNS=a;Hash=${hex('ada')}`, 'one certificate'],
    [() => `Hash=${hex('ada')};Hash=${hex('ada')};Cert="${escaped('eve')}"`, 'one certificate'],
    [() => `By=a;Subject="Hash=${hex('ada')}"`, 'one certificate'],
  ])('is refused if what `from` gives is unclear: %#', async (give, why) => {
    const { code, detail } = await refusal(guardWith({ from: give }).verifyToken(tokenOf('ada')));
    expect([code, detail]).toEqual(['proof_invalid', expect.stringContaining(why)]);
  });

  test('does not pass a `from` that fails or is vague, which no other token calls', async () => {
    for (const [give, name] of [
      [() => true, 'ConfigError'],
      [() => Promise.reject('route'), 'Error'],
    ]) {
      const app = guarded(guardWith({ from: give }));
      expect(outcomeOf(await get(app, tokenOf('ada')).expect(500))).toBe(name);
      await get(app, tokenWith()).expect(200);
    }
  });
});

test.each([
  ['true', 'true, false or { required, from }'],
  [{ from: 'client-cert' }, '`from` must be a function'],
  [{ required: 1 }, '`required` must be true or false'],
])('certificate: %j stops the start-up', (certificate, message) => {
  expect(mistake(() => guardWith(certificate))).toContain(message);
});
