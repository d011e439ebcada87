const { createVerifier, decodeUnverified } = require('jwtgate');
const { craft, encode, inAnHour, jwt, refusal } = require('../support/tokens');
const { sign, verdict, withMac } = require('../support/tokens');

const verify = (token, options) => createVerifier({ ...jwt, ...options })(token);
const nested = (depth, [open, close]) =>
  `{"a":${open.repeat(depth - 1)}1${close.repeat(depth - 1)}}`;
const good = craft({ exp: 4e9 });

test('a good token gives its header, its claims and itself', async () => {
  const claims = { exp: 4e9, name: 'Zoë 密 \ufffd' };
  const token = craft(claims, { alg: 'HS256', kid: 'k', extra: { list: [1] } });
  const header = { alg: 'HS256', kid: 'k', extra: { list: [1] } };
  expect(await verify(token)).toEqual({ header, claims, token });
  expect(decodeUnverified(token)).toEqual({ header, claims });
});

test.each([
  ['the payload null', craft('null'), 'The payload is null, not a JSON object.'],
  ['the payload []', craft('[]'), 'The payload is an empty list, not a JSON object.'],
  ['the payload 1', craft('1'), 'The payload is a number, not a JSON object.'],
  ['the payload {', craft('{'), 'The payload is not JSON.'],
  ['an empty payload', craft(''), 'The payload is not JSON.'],
  ['a payload with a BOM', craft('\ufeff{}'), 'The payload is not JSON.'],
  ['a Latin-1 payload', craft(Buffer.from('{"a":"é"}', 'latin1')), 'The payload is not UTF-8.'],
  ['a Latin-1 header', craft({}, Buffer.from('{"a":"é"}', 'latin1')), 'The header is not UTF-8.'],
  ['the header [1]', craft({}, '[1]'), 'The header is a list, not a JSON object.'],
  ['an empty header', craft({}, ''), 'The header is not JSON.'],
  ['no alg', craft({}, {}), 'no "alg" string'],
  ['alg as a list', craft({}, { alg: ['HS256'] }), 'no "alg" string'],
  ['kid as an object', craft({}, { alg: 'HS256', kid: { $gt: '' } }), '"kid" header is not a'],
  ['typ as a list', craft({}, { alg: 'HS256', typ: ['JWT'] }), '"typ" header is not a string'],
  ['crit', craft({}, { alg: 'HS256', crit: ['b64'], b64: false }), '"crit" header'],
  ['an empty crit', craft({}, { alg: 'HS256', crit: [] }), '"crit" header'],
  ['33 levels of objects', craft(nested(33, ['{"a":', '}'])), 'nested more than 32 deep'],
  ['33 levels of lists', craft(nested(33, ['[0,', ']'])), 'nested more than 32 deep'],
  ['5000 levels', craft(nested(5000, '[]')), 'nested more than 32 deep'],
  ['an opaque token', 'c2VjcmV0', 'The token is opaque: it has no dots, so it is not a JWT.'],
  ['two parts', 'a.b', 'The token has 2 parts, but a JWT has three.'],
  ['four parts', `${good}.`, 'The token has 4 parts'],
  ['five parts', 'a.b.c.d.e', 'The token has five parts, so it is encrypted (a JWE).'],
  ...['undefined', 'null', '[object Object]', '[object Promise]'].map((text) => [
    `the text ${text}`,
    text,
    `The client sent the text "${text}"`,
  ]),
  ['quotes', `"${good}"`, 'The header is not base64url. Look for quotes'],
  ['a second Bearer', `Bearer ${good}`, 'second "Bearer"'],
  ['a final newline', `${good}\n`, 'The signature is not base64url'],
  ['a space in the payload', good.replace('.', '. '), 'The payload is not base64url'],
  ['padding', `${good}=`, 'The signature is padded or standard base64.'],
  ['spare bits that are set', withMac(`${encode({ alg: 'HS256' })}.e31`), 'not base64url'],
  ['bytes', Buffer.from(good), 'The token is an object, not a string.'],
])('%s is malformed, and the detail says why', async (_, token, detail) => {
  const expected = { code: 'token_malformed', detail: expect.stringContaining(detail) };
  expect(await refusal(verify(token))).toMatchObject(expected);
  expect(await refusal((async () => decodeUnverified(token))())).toMatchObject(expected);
});

test.each([[['{"a":', '}']], ['[]']])('32 levels of %j are accepted', async (brackets) => {
  const token = craft(nested(32, brackets));
  expect(await verdict(verify(token, { requireExpiration: false }))).toBe('ok');
});

test.each([
  [undefined, 'undefined'],
  [null, 'null'],
  ['', 'an empty string'],
])('%j is a missing token', async (token, name) => {
  const error = await refusal(verify(token));
  expect(error).toMatchObject({ code: 'token_missing', detail: `The token is ${name}.` });
});

test('the length is checked before anything is decoded', async () => {
  expect(await verdict(verify('!'.repeat(16_384)))).toBe('token_malformed');
  expect(await refusal(verify('!'.repeat(16_385)))).toMatchObject({
    code: 'token_too_large',
    detail: 'The token has 16385 characters; maxTokenLength is 16384.',
  });
  expect(await verdict(verify(good, { maxTokenLength: good.length }))).toBe('ok');
  expect(await verdict(verify(good, { maxTokenLength: good.length - 1 }))).toBe('token_too_large');
  const large = await sign({ text: 'x'.repeat(20_000) });
  expect(await verdict(verify(large, { maxTokenLength: 30_000 }))).toBe('ok');
  expect(() => decodeUnverified(large)).toThrow('too large');
});

test('each token is read by its own header, whatever came before', async () => {
  const check = createVerifier({ ...jwt, cache: false });
  const verdicts = [];
  for (const header of [{ alg: 'HS256' }, { alg: 'none' }, {}, {}, { alg: 'HS256' }]) {
    verdicts.push(await verdict(check(craft({ exp: 4e9 }, header))));
  }
  const malformed = 'token_malformed';
  expect(verdicts).toEqual(['ok', 'algorithm_not_allowed', malformed, malformed, 'ok']);
});

describe('allowPadding', () => {
  const standard = (part) => Buffer.from(JSON.stringify(part)).toString('base64');
  const header = standard({ alg: 'HS256', kid: '~~~???' });
  const tokenWith = (payload) => withMac(`${header}.${payload}`);

  test.each(['', 'x', 'xx'])('accepts padded standard base64 (%j)', async (filler) => {
    const token = `${tokenWith(standard({ exp: inAnHour(), text: `~~~???${filler}` }))}=`;
    expect(token).toMatch(/\+.*\//);
    expect((await refusal(verify(token))).detail).toMatch(/set allowPadding/);
    expect(await verdict(verify(token, { allowPadding: true }))).toBe('ok');
  });

  test.each(['e30==', 'e3=0', 'e30=====', 'e31=', 'e30 '])('still refuses %j', async (payload) => {
    expect(await verdict(verify(tokenWith(payload), { allowPadding: true }))).toBe(
      'token_malformed',
    );
  });
});

test('a custom json keeps 64-bit ids, and each request gets its own copy', async () => {
  const json = {
    parse: (text) =>
      JSON.parse(text.replace(/:(\d{16,})/, ':"n$1"'), (name, value) =>
        name === 'id' ? new Map([['n', BigInt(value.slice(1))]]) : value,
      ),
    stringify: JSON.stringify,
  };
  const check = createVerifier({ ...jwt, json });
  const token = craft('{"exp":4000000000,"id":9007199254740993}');
  (await check(token)).claims.id.clear();
  expect((await check(token)).claims.id.get('n')).toBe(9007199254740993n);
});

test.each([
  ['2001/04/xmldsig-more#hmac-sha256', 'HmacSha256'],
  ['2001/04/xmldsig-more#hmac-sha512', 'HmacSha512'],
  ['2001/04/xmldsig-more#rsa-sha256', 'RsaSha256'],
  ['2001/04/xmldsig-more#ecdsa-sha384', 'EcdsaSha384'],
  ['2007/05/xmldsig-more#sha256-rsa-MGF1', 'RsaSsaPssSha256'],
])("for .NET's alg %s, the refusal names the constant to sign with", async (uri, constant) => {
  expect(await refusal(verify(craft({}, { alg: `http://www.w3.org/${uri}` })))).toMatchObject({
    code: 'algorithm_not_allowed',
    detail: expect.stringContaining(`the issuer must sign with SecurityAlgorithms.${constant},`),
  });
});

test('the refusal of any other alg says only what is pinned', async () => {
  const { detail } = await refusal(verify(craft({}, { alg: 'HS512' })));
  expect(detail).toBe('The token\'s "alg" is "HS512"; `algorithm` pins HS256.');
});
