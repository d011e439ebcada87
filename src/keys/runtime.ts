// What differs on runtimes other than Node. The runtime's name words a message, refuses a key,
// adds a timer or picks the faster of two ways. It never skips a check, so a wrong name cannot let a token in.

const { navigator } = globalThis as { navigator?: { userAgent?: string } };

/** The name of the runtime, if it is known to be one that only imitates Node. */
export const OTHER_RUNTIME = /^(Bun|Deno|Cloudflare-Workers)\b/.exec(
  navigator?.userAgent ?? '',
)?.[0];

export const IS_WORKERD = OTHER_RUNTIME === 'Cloudflare-Workers';

/** Ends the message about an unreadable key, which may be sound and only of a rare type. */
export const UNREADABLE_TYPES = IS_WORKERD
  ? ' Cloudflare Workers cannot read a key of the type Ed448, secp256k1 or RSA-PSS.'
  : '';
