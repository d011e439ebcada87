import { createSigner } from '../token/signer';
import type { SignerOptions } from '../token/signer-options';
import { isObject, withoutUndefined } from '../values';
import { UsageError, type Command } from './command';
import { KEY_HELP, KEY_OPTIONS, readInput, readKeyOption, requireAlgorithm } from './input';

function refuseRounded(_name: string, value: unknown): unknown {
  if (typeof value !== 'number' || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  throw new UsageError(
    'A number in the claims is too large to keep exactly. Write it as a string.',
  );
}

function parseClaims(text: string): object {
  try {
    const claims: unknown = JSON.parse(text.trim() || '{}', refuseRounded);
    if (isObject(claims)) return claims;
  } catch (error) {
    if (error instanceof UsageError) throw error;
  }
  throw new UsageError(`The claims must be a JSON object, such as '{"sub":"ada"}'.`);
}

export const sign: Command = {
  help: `Usage: jwtgate sign [claims] --algorithm NAME (--key-file PATH | --key-env NAME) [options]

Prints a token for trying an API. The claims are JSON, as the argument or on standard input.

${KEY_HELP}
  --expires-in DURATION  default: 15m
  --issuer VALUE
  --audience VALUE
  --key-id VALUE`,
  textOptions: [...KEY_OPTIONS, 'expires-in', 'issuer', 'audience', 'key-id'],
  flags: ['allow-weak-key'],
  async run(input) {
    const key = await readKeyOption(input);
    if (!key) throw new UsageError('Give the key with --key-file or --key-env.');
    const options = {
      key,
      algorithm: requireAlgorithm(input),
      expiresIn: input.text('expires-in'),
      issuer: input.text('issuer'),
      audience: input.text('audience'),
      keyId: input.text('key-id'),
      allowWeakKey: input.flag('allow-weak-key'),
    };
    const signer = createSigner(withoutUndefined(options) as SignerOptions);
    const token = await signer(parseClaims(await readInput(input)));
    return { lines: [token], json: { token } };
  },
};
