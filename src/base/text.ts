const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const MAX_QUOTED_LENGTH = 200;

/** Escapes what could steer a terminal or forge a log line. Valid JSON stays valid. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );
}

/**
 * Matches a JWT, a refresh token or a one-time token, also when it is URL-encoded. A match is at
 * least 45 characters long. A thumbprint or key id of up to 44 can contain "eyJ" by chance and must
 * stay readable, while the shortest JWT that HS256 signs has 68.
 */
const TOKEN = /eyJ[\w%.=+-]{42,}|[ro]1(_|%5[Ff])[\w%-]{59,}/g;

export function withoutTokens(text: string): string {
  return text.replace(TOKEN, '[token]');
}

/** A shorter token is no secret, and would match ordinary words. */
const MIN_HIDDEN_LENGTH = 8;

/** Hides an opaque token, which no pattern can recognise. */
export function withoutToken(text: string, token = ''): string {
  return token.length < MIN_HIDDEN_LENGTH ? text : text.replaceAll(token, '[token]');
}

/** Shows text from outside in a message: quoted, printable and short. */
export function quote(value: string | readonly string[]): string {
  const json = JSON.stringify(value);
  return printable(json.length > MAX_QUOTED_LENGTH ? `${json.slice(0, MAX_QUOTED_LENGTH)}…` : json);
}
