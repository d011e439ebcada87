// An MCP server whose tool knows who is calling.
// Run: ISSUER=https://your-provider.example npx tsx examples/mcp/server.ts
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import express from 'express';
import { mcpAuth, type McpAuthInfo } from 'jwtgate/mcp';
import { listen } from '../demo';

function createTools(): McpServer {
  const tools = new McpServer({ name: 'example', version: '1.0.0' });
  tools.registerTool('whoami', { description: 'Says who is calling' }, ({ authInfo }) => {
    const { clientId, scopes, extra } = authInfo as McpAuthInfo;
    const text = JSON.stringify({ sub: extra.claims.sub, clientId, scopes });
    return { content: [{ type: 'text', text }] };
  });
  return tools;
}

const app = express();
listen(app, (origin) => {
  const url = `${origin}/mcp`;

  app.use(mcpAuth({ url, issuer: process.env.ISSUER, scopes: ['read'] }));

  app.post('/mcp', async (req, res) => {
    const [tools, transport] = [createTools(), new StreamableHTTPServerTransport()];
    res.on('close', () => void tools.close());
    await tools.connect(transport);
    await transport.handleRequest(req, res);
  });
  app.all('/mcp', (_req, res) => res.set('Allow', 'POST').sendStatus(405));
  console.log(`Give your MCP client ${url}`);
});
