import { JwtError } from 'jwtgate';
import { guard } from './auth.js';

export async function GET(request: Request): Promise<Response> {
  try {
    const { claims } = await guard.verifyRequest(request);
    // verifyRequest sets no header, so keep the user's response out of caches yourself.
    return Response.json(
      { sub: claims.sub },
      { headers: { 'Cache-Control': 'private, no-store' } },
    );
  } catch (error) {
    if (error instanceof JwtError) return error.toResponse();
    throw error;
  }
}
