// What the apps in the guides for Bun, Deno and Cloudflare Workers promise.
import { createSigner } from 'jwtgate';
import { bearer, expectAnswer, send } from './requests.mjs';

export default {
  async guard() {
    const sign = createSigner({
      key: process.env.JWT_SECRET,
      algorithm: 'HS256',
      audience: 'my-api',
    });
    const headers = bearer(await sign({ sub: 'ada' }));
    await expectAnswer(send('/me', { headers }), '200 ada');
    await expectAnswer(send('/me'), '401 token_missing');
  },
};
