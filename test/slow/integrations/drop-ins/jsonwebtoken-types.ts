// An app that keeps jsonwebtoken and jwks-rsa, and hands their types to express-jwt.
import type { Request } from 'express';
import { expressjwt, type GetVerificationKey, type Request as JwtRequest } from 'express-jwt';
import type { Algorithm, Jwt, JwtPayload, Secret, VerifyOptions } from 'jsonwebtoken';
import { expressJwtSecret, type GetVerificationKey as JwksKey } from 'jwks-rsa';

declare const secret: Secret;
declare const algorithms: Algorithm[];
declare const options: VerifyOptions;
declare function isRevoked(req: Request, token: Jwt | undefined): Promise<boolean>;
const jwks = expressJwtSecret({ jwksUri: 'http://127.0.0.1/never-asked' });

expressjwt({ ...options, secret, algorithms, isRevoked });
expressjwt({ secret: jwks, algorithms });
expressjwt({ secret: jwks as GetVerificationKey, algorithms });
expressjwt({ secret: jwks as JwksKey, algorithms });
expressjwt({ secret, algorithms, isRevoked: (req, token) => !(token?.payload as JwtPayload).jti });

export const claimsOf = (req: JwtRequest): JwtPayload | undefined => req.auth;
