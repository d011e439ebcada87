import { createSecretKey } from 'node:crypto';
import { createServer } from 'node:http';
import express, { type ErrorRequestHandler, type Response } from 'express';
import { expressjwt, UnauthorizedError } from 'express-jwt';
import type { GetVerificationKey, IsRevoked, Params, Request, TokenGetter } from 'express-jwt';
import { secret, visit } from './visit.js';

const getToken: TokenGetter = (req) =>
  req.get('authorization')?.split(' ')[1] ?? req.cookies?.token;
const findKey: GetVerificationKey = async (req, token) => (token?.header.kid ? undefined : secret);
const isRevoked: IsRevoked = async (req, token) =>
  typeof token?.payload === 'object' && token.payload.name === 'Bob';
const options: Params = { secret: findKey, algorithms: ['HS256'], getToken, isRevoked };

const onError: ErrorRequestHandler = (error, req, res, next) => {
  if (!(error instanceof UnauthorizedError)) return next(error);
  res.status(error.status).send(`${error.code}: ${error.inner.message}`);
};

export const guard = expressjwt(options);
export const forApi = guard.unless({ path: '/' });
export const claimsOf = (req: Request) => req.auth;

const app = express();
app.use(
  expressjwt(options)
    .unless({ path: ['/login', /^\/docs/, { url: '/', methods: ['GET'] }], ext: '.css' })
    .unless((req) => req.query.preview === 'true'),
);
app.get('/me', (req: Request<{ name: string }>, res: Response) => {
  res.send(req.auth?.name.toUpperCase());
});
app.get(
  '/admin/:id',
  expressjwt({
    secret: createSecretKey(secret, 'utf8'),
    algorithms: ['HS256'],
    audience: [/^api/, 'admin'],
    maxAge: '1h',
    credentialsRequired: false,
    getToken: (req) => req.query.token as string,
    onExpired: async (req, error) => {
      if (req.path !== '/admin/0') throw error;
    },
  }),
  (req: Request, res: Response) => {
    res.sendStatus(req.auth?.admin && req.auth.sub === req.params.id ? 200 : 403);
  },
);
app.use(onError);

void visit(createServer(app));
