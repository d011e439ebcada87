// One guard for the whole app, with a public route. Run: npx tsx examples/app-wide.ts
import express from 'express';
import { jwtMiddleware } from 'jwtgate';
import { jwt, serve } from './demo';

const guard = jwtMiddleware({ ...jwt, except: ['GET /health'] });
const app = express();

app.use(guard);
app.get('/health', (_req, res) => res.send('ok'));
app.get('/me', (req, res) => res.json(guard.claims(req)));

serve(app, (url, token) => `curl ${url}/me -H 'Authorization: Bearer ${token}'`);
