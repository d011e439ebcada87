// A resource server: DPoP, metadata, published keys and MCP.
const { issuer } = require('../app');
const { API, METADATA } = require('../constants');
const is = require('./expected');

const { BY_HEADER, handled, refused } = is;
const exposed = ['dpop-nonce', 'www-authenticate'];
const dpop = (error) => `DPoP realm="api", error="${error}", algs="ES256"`;
const BAD_PROOF = refused(401, 'proof_invalid', {
  challenge: dpop('invalid_dpop_proof'),
  exposed,
});

async function dpopClient(ada) {
  const { headers } = await issuer.dpopToken({ sub: 'ada' });
  const prove = (path, claims) => headers('GET', API + path, claims);
  const get = async (path, claims) =>
    ada.ask(`GET ${path}`, { headers: await prove(path, claims) });
  return { prove, get };
}

module.exports = [
  {
    name: 'a DPoP proof works once, and only for its URL',
    async run({ see, ada }) {
      const { prove, get } = await dpopClient(ada);
      const challenge = 'Bearer realm="api", DPoP realm="api", algs="ES256"';
      see(await ada.ask('GET /dpop'), refused(401, 'token_missing', { challenge, exposed }));
      const headers = await prove('/dpop');
      see(await ada.ask('GET /dpop?page=2', { headers }), BY_HEADER);
      see(await ada.ask('GET /dpop', { headers }), BAD_PROOF);
      see(await ada.ask('GET /dpop', { headers: await prove('/other') }), BAD_PROOF);
      see(await get('/dpop/twice'), BY_HEADER);
    },
  },
  {
    name: 'a DPoP client is given a nonce, and a new one before that expires',
    async run({ see, ada }) {
      const { get } = await dpopClient(ada);
      const challenge = dpop('use_dpop_nonce');
      const { headers } = see(
        await get('/dpop/nonce'),
        refused(401, 'nonce_required', { challenge, exposed, nonce: '*' }),
      );
      const nonce = headers['dpop-nonce'];
      see(await get('/dpop/nonce', { nonce }), BY_HEADER);
      see(await get('/dpop/later', { nonce }), {
        ...BY_HEADER,
        ...is.NO_STORE,
        nonce: '*',
        exposed: ['dpop-nonce'],
      });
    },
  },
  {
    name: 'a challenge leads to the metadata',
    async run({ see, ada }) {
      const challenge = `Bearer realm="api", resource_metadata="${API}${METADATA}"`;
      see(
        await ada.ask('GET /described'),
        refused(401, 'token_missing', { challenge, exposed: ['www-authenticate'] }),
      );
      see(await ada.ask(`GET ${METADATA}`), is.metadata(API));
      see(await ada.ask('GET /beside-metadata'), handled({}));
    },
  },
  {
    name: 'jwksEndpoint publishes the public key',
    async run({ see, ada }) {
      const key = { kty: 'EC', crv: 'P-256', x: '*', y: '*', kid: '*', use: 'sig', alg: 'ES256' };
      const published = { status: 200, cache: 'public, max-age=300' };
      see(await ada.ask('GET /jwks'), { ...published, body: { keys: [key] } });
      see(await ada.ask('HEAD /jwks'), published);
    },
  },
  {
    name: 'mcpAuth challenges, serves its metadata and sets request.auth',
    async run({ see, ada }) {
      const advice = `, scope="tools", resource_metadata="${API}${METADATA}/mcp"`;
      const exposed = ['www-authenticate'];
      const call = async (claims) => ada.ask('POST /mcp', { bearer: await issuer.token(claims) });
      see(
        await ada.ask('POST /mcp'),
        refused(401, 'token_missing', { challenge: `Bearer realm="api"${advice}`, exposed }),
      );
      see(
        await ada.ask(`GET ${METADATA}/mcp`),
        is.metadata(`${API}/mcp`, { scopes_supported: ['tools'] }),
      );
      const challenge = is.bearer('insufficient_scope', advice);
      see(await call({}), refused(403, 'insufficient_scope', { challenge, exposed }));
      see(
        await call({ scope: 'tools', client_id: 'editor' }),
        handled({ clientId: 'editor', scopes: ['tools'] }),
      );
    },
  },
];
