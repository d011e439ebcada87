export { mcpAuth } from './mcp/mcp-auth';

export type { McpAuthInfo, McpAuthOptions } from './mcp/mcp-auth';
