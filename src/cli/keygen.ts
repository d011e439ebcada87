import type { KeyObject } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { ALGORITHMS } from '../keys/algorithms';
import { ENCRYPTION_DEMANDS } from '../keys/encryption-algorithms';
import { generateKey } from '../keys/generate';
import { publishedId } from '../keys/jwk';
import { publicHalf } from '../keys/pem';
import type { KeyDemand } from '../keys/types';
import { UsageError, type Command } from './command';

interface Output {
  /** The secret or the private key. */
  text: string;
  /** The public key, where it needs a file of its own. */
  publicText?: string;
  json: unknown;
}

const DEMANDS = new Map(
  [...ALGORITHMS, ...ENCRYPTION_DEMANDS].map((demand): [string, KeyDemand] => [
    demand.name === 'dir' ? (demand.alias as string) : demand.name,
    demand,
  ]),
);

function toPem(key: KeyObject): string {
  return key.export({ format: 'pem', type: key.type === 'public' ? 'spki' : 'pkcs8' }) as string;
}

function asEnv(key: KeyObject, demand: KeyDemand): Output {
  const prefix = ENCRYPTION_DEMANDS.includes(demand) ? 'JWT_ENCRYPTION' : 'JWT';
  const json: Record<string, string> =
    key.type === 'secret'
      ? { [`${prefix}_SECRET`]: key.export().toString('base64url') }
      : { [`${prefix}_PRIVATE_KEY`]: toPem(key), [`${prefix}_PUBLIC_KEY`]: toPem(publicHalf(key)) };
  const lines = Object.entries(json).map(
    ([name, value]) => `${name}=${key.type === 'secret' ? value : JSON.stringify(value)}\n`,
  );
  const note = demand.exactBits ? "# Pass it as { key, encoding: 'base64url' }.\n" : '';
  return { text: note + lines.join(''), json };
}

function asPem(key: KeyObject): Output {
  if (key.type === 'secret') throw new UsageError('A secret has no PEM form. Use env or jwk.');
  const [privateKey, publicKey] = [toPem(key), toPem(publicHalf(key))];
  return { text: privateKey, publicText: publicKey, json: { privateKey, publicKey } };
}

function asJwk(key: KeyObject, { name }: KeyDemand): Output {
  const labels = { alg: name, kid: publishedId({ id: undefined, object: key }) };
  const [privateKey, publicKey] = [key, publicHalf(key)].map((half) => ({
    ...half.export({ format: 'jwk' }),
    ...labels,
  }));
  const toText = (jwk: unknown): string => `${JSON.stringify(jwk, null, 2)}\n`;
  return key.type === 'secret'
    ? { text: toText(privateKey), json: { secret: privateKey } }
    : { text: toText(privateKey), publicText: toText(publicKey), json: { privateKey, publicKey } };
}

const FORMATS = new Map([
  ['env', asEnv],
  ['pem', asPem],
  ['jwk', asJwk],
]);

/** Writes both halves or neither, and overwrites nothing. */
function writeNewFiles(path: string, { text, publicText }: Output): string[] {
  const written: string[] = [];
  for (const [file, content] of [[path, text] as const, [`${path}.pub`, publicText] as const]) {
    if (content === undefined) continue;
    try {
      writeFileSync(file, content, { flag: 'wx', mode: 0o600 });
      written.push(file);
    } catch (error) {
      for (const half of written) rmSync(half);
      const { code } = error as NodeJS.ErrnoException;
      const problem = code === 'EEXIST' ? 'exists already' : `cannot be written (${String(code)})`;
      throw new UsageError(`${file} ${problem}. Nothing was written.`);
    }
  }
  return written;
}

export const keygen: Command = {
  help: `Usage: jwtgate keygen <algorithm> [options]

Makes a secret or a key pair. The algorithm is one for signing (HS256, RS256, ES256, EdDSA, ...)
or for encryption (A256KW, RSA-OAEP-256, ECDH-ES, ...; for "dir", A256GCM or the like).

  --format NAME          env (the default), pem or jwk
  --out PATH             write a new file with mode 0600; pem and jwk also write PATH.pub`,
  textOptions: ['format', 'out'],
  flags: [],
  run({ positional, text }) {
    const demand = DEMANDS.get(positional ?? '');
    if (!demand) throw new UsageError(`Name an algorithm: ${[...DEMANDS.keys()].join(', ')}.`);
    const format = FORMATS.get(text('format') ?? 'env');
    if (!format) throw new UsageError('--format must be env, pem or jwk.');

    const output = format(generateKey(demand), demand);
    const path = text('out');
    if (path) {
      const files = writeNewFiles(path, output);
      return { lines: files.map((file) => `Wrote ${file}`), json: { files } };
    }
    // Two JWKs in a row would not be JSON, and the private one holds the public one.
    const printed = format === asPem ? output.text + String(output.publicText) : output.text;
    return { lines: printed.trimEnd().split('\n'), json: output.json };
  },
};
