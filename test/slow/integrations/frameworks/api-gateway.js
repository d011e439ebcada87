// Calls a Lambda handler with API Gateway's events, and gives its result as a Fetch Response.
const HOST = 'api.example.com';

const EVENTS = {
  '1.0': (path, { method, headers, body = null }) => ({
    httpMethod: method,
    path,
    headers: { host: HOST, ...headers },
    requestContext: { identity: { sourceIp: '192.0.2.1' } },
    body,
    isBase64Encoded: false,
  }),
  '2.0': (path, { method, headers: { cookie, ...headers }, body = '' }) => ({
    version: '2.0',
    rawPath: path,
    rawQueryString: '',
    headers: { host: HOST, ...headers },
    cookies: cookie?.split('; '),
    requestContext: { http: { method, path, sourceIp: '192.0.2.1' } },
    body: Buffer.from(body).toString('base64'),
    isBase64Encoded: true,
  }),
};

const throughGateway = (handler, format) => async (path, init) => {
  const result = await handler(EVENTS[format](path, init), {});
  const headers = new Headers(result.headers);
  const cookies = format === '2.0' ? result.cookies : result.multiValueHeaders?.['set-cookie'];
  for (const line of cookies ?? []) headers.append('set-cookie', line);
  return new Response(result.body || null, { status: result.statusCode, headers });
};

module.exports = { FORMATS: Object.keys(EVENTS), throughGateway };
