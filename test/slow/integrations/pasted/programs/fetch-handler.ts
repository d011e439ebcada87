import { JwtError, jwtMiddleware, requireScopes } from 'jwtgate';

const guard = jwtMiddleware({ key: process.env.JWT_SECRET, algorithm: 'HS256' });
const mayRead = requireScopes('orders:read');

export async function GET(request: Request): Promise<Response> {
  try {
    const { claims } = await guard.verifyRequest(request);
    // Optional: a route rule. With undefined as the response, it passes its refusal to the callback.
    await new Promise<void>((resolve, reject) =>
      mayRead(request, undefined, (error) => (error ? reject(error) : resolve())),
    );
    return Response.json({ sub: claims.sub });
  } catch (error) {
    if (error instanceof JwtError) return error.toResponse();
    throw error;
  }
}
