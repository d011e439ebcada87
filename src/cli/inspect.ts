import { formatTime, looksLikeMilliseconds } from '../base/clock';
import { JwtError } from '../base/errors';
import { decodeLeniently } from '../keys/read/saved-text';
import { checkSize, createCompactDecoder, decodeHeader, malformed } from '../token/compact';
import type { ParsedToken } from '../token/parsed-token';
import { EXIT, UsageError, type Command, type Result } from './command';
import { KEY_HELP, KEY_OPTIONS, readInput } from './input';
import { createChecks } from './verify';

/** Takes off what comes along when a token is copied from a header, a log or JSON. */
function unwrap(pasted: string): string {
  const words = pasted.split(/[\s"'`]/).filter(Boolean);
  return words.filter((word) => !/^(authorization:|bearer|,)$/i.test(word)).join('');
}

function parseOrExplain(token: string): ParsedToken {
  checkSize(token);
  const [header = '', ...rest] = token.split('.');
  if (rest.length !== 4)
    return createCompactDecoder({ allowPadding: true, allowNumericIds: true })(token).parsed;
  const shown = JSON.stringify(decodeHeader(header));
  throw malformed(`The token is encrypted (a JWE), so only its header can be read: ${shown}`);
}

const UNITS = [
  ['year', 365.25 * 86_400],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
  ['second', 1],
] as const;

const VERBS = {
  iat: { past: 'issued', future: 'issued' },
  nbf: { past: 'valid since', future: 'becomes valid' },
  exp: { past: 'expired', future: 'expires' },
};

function relative(seconds: number): string {
  const [unit, size] = UNITS.find(([, length]) => Math.abs(seconds) >= length) ?? UNITS[4];
  const amount = Math.trunc(seconds / size);
  return new Intl.RelativeTimeFormat('en').format(amount, unit);
}

/** Each time claim as a date and as a distance from now: "expired 3 minutes ago". */
function describeTimes(
  claims: Readonly<Record<string, unknown>>,
): Record<string, { date: string; relative: string }> {
  const now = Date.now() / 1000;
  const entries = Object.entries(VERBS).flatMap(([claim, { past, future }]) => {
    const time = claims[claim];
    if (typeof time !== 'number' || !Number.isFinite(time)) return [];
    const note = looksLikeMilliseconds(time) ? ' (milliseconds in place of seconds?)' : '';
    const phrase = `${time > now ? future : past} ${relative(time - now)}${note}`;
    return [[claim, { date: formatTime(time), relative: phrase }] as const];
  });
  return Object.fromEntries(entries);
}

function section(title: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : ['', title, ...lines.map((line) => `  ${line}`)];
}

function verdictOf(
  problems: readonly JwtError[] | undefined,
): [exitCode: number, headline: string] {
  if (!problems) {
    return [EXIT.fine, 'UNVERIFIED: nothing was checked, and anyone could have written this.'];
  }
  if (problems.some(({ code }) => code === 'keys_unavailable')) {
    return [
      EXIT.keysUnavailable,
      'UNVERIFIED: the key set is unavailable, so the signature was not checked.',
    ];
  }
  return problems.length === 0
    ? [EXIT.fine, 'VERIFIED: the signature and every check asked for have passed.']
    : [EXIT.refused, 'REFUSED: what this token says is unverified.'];
}

function report(parsed: ParsedToken | undefined, problems: JwtError[] | undefined): Result {
  const { header, claims } = parsed ?? {};
  const [exitCode, headline] = verdictOf(problems);
  const times = describeTimes(claims ?? {});
  const indented = (value: unknown): string[] =>
    value ? JSON.stringify(value, null, 2).split('\n') : [];
  const errors = (problems ?? []).map(({ code, detail, failures }) => ({ code, detail, failures }));
  return {
    lines: [
      headline,
      ...section(
        'Failed checks',
        errors.map(({ code, detail }) => `${code}: ${detail}`),
      ),
      ...section('Header', indented(header)),
      ...section('Claims', indented(claims)),
      ...section(
        'Times',
        Object.entries(times).map(([claim, time]) => `${claim}  ${time.date}  ${time.relative}`),
      ),
    ],
    json: { verified: problems?.length === 0, errors, header, claims, times },
    exitCode,
  };
}

export const inspect: Command = {
  help: `Usage: jwtgate inspect [token] [options]

Shows a token, given as the argument or on standard input. With a key and an algorithm it also
verifies the token, and says which checks fail and why.

${KEY_HELP}
  --jwks-url URL         verify with the key set (JWKS) at this URL; redirects are not followed
  --issuer VALUE         the expected "iss"
  --audience VALUE       the expected "aud"
  --type VALUE           the expected "typ", such as logout+jwt
  --allow-padding        accept padded base64, as AWS ALB writes it
  --allow-numeric-ids    accept a number as "sub", "jti" or "kid", as Laravel writes it`,
  textOptions: [...KEY_OPTIONS, 'jwks-url', 'issuer', 'audience', 'type'],
  flags: ['allow-weak-key', 'allow-padding', 'allow-numeric-ids'],
  async run(input) {
    const findRefusals = await createChecks(input);
    // After `--`, a `-` is the token itself, so an untrusted token cannot select standard input.
    const given = input.isLiteral ? (input.positional ?? '') : await readInput(input);
    const token = unwrap(typeof given === 'string' ? given : decodeLeniently(given));
    if (!token) throw new UsageError('Give a token, as the argument or on standard input.');
    try {
      const parsed = parseOrExplain(token);
      return report(parsed, await findRefusals?.(token, parsed));
    } catch (error) {
      if (error instanceof JwtError) return report(undefined, [error]);
      throw error;
    }
  },
};
