// Bare node:http, with no framework. Run: npx tsx examples/node-http.ts
import { jwtMiddleware } from 'jwtgate';
import { jwt, serve } from './demo';

const guard = jwtMiddleware(jwt);

const handler = guard.wrap((req, res) => {
  res.setHeader('Content-Type', 'application/json');
  res.end(JSON.stringify(guard.claims(req)));
});

serve(handler, (url, token) => `curl ${url}/me -H 'Authorization: Bearer ${token}'`);
