const fc = require('fast-check');
const { JwtError, jwtMiddleware } = require('jwtgate');
const { BASE, dpopClient, sha256, tokenWith } = require('../../binding/clients');
const { rawRequest } = require('../../support/http');
const { anyText, damaged, property } = require('../support/property');
const { jwt, testClock, verdict } = require('../../support/tokens');

const { now, seconds } = testClock();
const client = dpopClient({ now });
const dpopGuard = () => jwtMiddleware({ ...jwt, now, dpop: { baseUrl: BASE } });
const requestWith = (headers) => ({ method: 'GET', url: '/', headers });
const anyValue = fc.oneof(fc.constant(undefined), anyText, fc.jsonValue());

const proof = client.proof();

property(
  'over HTTP, a proof passes only as it was signed, and a challenge stays well formed',
  [fc.oneof(fc.constant(proof), damaged(proof), damaged(proof), anyText)],
  async (text, reach) => {
    const sent = Buffer.from(text)
      .toString('latin1')
      .replace(/[^\x21-\x7e\x80-\xff]/g, '');
    const handler = dpopGuard().wrap((req, res) => res.end());
    const headers = [`Authorization: DPoP ${client.token}`, `DPoP: ${sent}`];
    const answer = await rawRequest(handler, 'GET /', headers);
    expect(answer.status).toBe(sent === proof ? 200 : 401);
    if (sent !== proof)
      expect(answer.text).toMatch(/^WWW-Authenticate: DPoP (\w+="[ !#-[\]-~]+"(, |$))+$/m);
    reach(answer.status);
  },
  { runs: 100, floors: { 200: 10, 401: 40 } },
);

/** For each member of a proof: values near the right one, and which values may pass. */
const MEMBERS = {
  jti: [anyText, (value) => typeof value === 'string' && value !== ''],
  htm: [damaged('GET'), (value) => value === 'GET'],
  htu: [damaged(`${BASE}/`), (value) => /^https:\/\/api\.test\/([?#]|$)/.test(new URL(value).href)],
  ath: [damaged(sha256(client.token)), (value) => value === sha256(client.token)],
  iat: [
    fc.integer({ min: seconds() - 600, max: seconds() + 600 }),
    (value) => typeof value === 'number' && value > seconds() - 300 && value <= seconds() + 60,
  ],
  typ: [
    damaged('dpop+jwt'),
    (value) => /^(application\/)?dpop\+jwt$/i.test(value) && typeof value === 'string',
  ],
  alg: [fc.constantFrom('none', 'HS256', 'RS256', 'ES384', 'ES256'), (value) => value === 'ES256'],
  jwk: [
    fc
      .tuple(fc.constantFrom('kty', 'crv', 'x', 'y', 'd', 'x5c', 'alg', 'n'), anyValue)
      .map(([name, value]) => ({ ...client.publicJwk, [name]: value })),
    (value) =>
      value.d === undefined &&
      Object.entries(client.publicJwk).every(([name, right]) => value[name] === right),
  ],
};

property(
  'a signed proof with any value for a member is refused, unless that value is right',
  [
    fc
      .constantFrom(...Object.keys(MEMBERS))
      .chain((name) => fc.tuple(fc.constant(name), fc.oneof(MEMBERS[name][0], anyValue))),
  ],
  async ([name, value], reach) => {
    const change = { [name]: value };
    const signed = ['typ', 'alg', 'jwk'].includes(name)
      ? client.proof({}, change)
      : client.proof(change);
    const outcome = await verdict(dpopGuard().verifyRequest(requestWith(client.headers(signed))));
    if (outcome === 'ok') expect(MEMBERS[name][1](value)).toBe(true);
    else expect(outcome).toBe('proof_invalid');
    reach(outcome);
  },
  { runs: 400, floors: { ok: 30, proof_invalid: 200 } },
);

// A certificate is only hashed, so these need no more of one than its first bytes.
const [ours, theirs] = ['ours', 'theirs'].map((name) =>
  Buffer.concat([Buffer.from([0x30, 0x82]), Buffer.alloc(200, name)]),
);

function headersOf(der) {
  const [base64, hex] = [
    der.toString('base64'),
    Buffer.from(sha256(der), 'base64url').toString('hex'),
  ];
  const pem = encodeURIComponent(
    `-----BEGIN CERTIFICATE-----\n${base64}\n-----END CERTIFICATE-----\n`,
  );
  return [`:${base64}:`, pem, base64, hex, `By=a;Hash=${hex};Cert="${pem}";Subject="CN=a"`];
}

const certificateGuard = jwtMiddleware({
  ...jwt,
  certificate: { from: ({ headers }) => headers.cert },
});
const authorization = `Bearer ${tokenWith({ cnf: { 'x5t#S256': sha256(ours) } })}`;
const presenting = (cert) => certificateGuard.verifyRequest(requestWith({ authorization, cert }));

property(
  "no damage to another's certificate header lets a token in, or ends in anything but a refusal",
  [fc.oneof(damaged(...headersOf(theirs)), anyText)],
  async (header, reach) => {
    const error = await presenting(header).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(JwtError);
    expect(error.code).toBe('proof_invalid');
    reach(error.detail.includes('the client has') ? 'compared' : 'unreadable');
  },
  { runs: 400, floors: { compared: 30, unreadable: 100 } },
);

property(
  "whatever a client puts before the proxy's own certificate header, it is not let in",
  [damaged(...headersOf(ours)), fc.constantFrom(...headersOf(theirs))],
  async (forged, appended, reach) => {
    if ((await verdict(presenting(forged))) === 'ok') reach('would pass alone');
    expect(await verdict(presenting(`${forged}, ${appended}`))).toBe('proof_invalid');
  },
  { runs: 400, floors: { 'would pass alone': 20 } },
);
