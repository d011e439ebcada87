import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { decodeText, findJwkData } from '../keys/forms';
import { MAX_KEY_BYTES } from '../keys/read';
import type { KeyDescription } from '../keys/types';
import { UsageError, type Arguments } from './command';

export const KEY_OPTIONS = ['key-file', 'key-env', 'passphrase-env', 'encoding', 'algorithm'];

export const KEY_HELP = `  --algorithm NAME       the pinned algorithm, such as HS256 or ES256
  --key-file PATH        a file with the key, in any form
  --key-env NAME         an environment variable with the key
  --passphrase-env NAME  an environment variable with the key's passphrase
  --encoding NAME        base64, base64url or hex, for an encoded secret
  --allow-weak-key       accept a short secret or a small RSA key`;

async function readLimited(stream: Readable, what: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    length += chunk.length;
    if (length > MAX_KEY_BYTES) throw new UsageError(`${what} is larger than 1 MiB.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The argument, or standard input if there is none or it is `-`. */
export async function readInput({ positional }: Arguments): Promise<string> {
  if (positional !== undefined && positional !== '-') return positional;
  if (process.stdin.isTTY && positional === undefined) return '';
  return decodeText(await readLimited(process.stdin, 'Standard input'));
}

function readVariable(input: Arguments, option: string): string | undefined {
  const name = input.text(option);
  if (name === undefined) return undefined;
  const value = process.env[name];
  if (typeof value === 'string' && value !== '') return value;
  // What is not shaped like a name may be the key itself.
  const shown = /^[A-Z][A-Z_]{0,40}\d?$/.test(name) ? name : 'That variable';
  throw new UsageError(`${shown} is not set. --${option} takes the name of an exported variable.`);
}

async function readKeyFile(path: string): Promise<Buffer> {
  const bytes = await readLimited(createReadStream(path), 'The key file').catch(
    (error: unknown) => {
      const { code } = error as NodeJS.ErrnoException;
      throw code ? new UsageError(`The file given as --key-file cannot be read (${code}).`) : error;
    },
  );
  if (!/^JWT_[A-Z_]+=/m.test(bytes.toString())) return bytes;
  throw new UsageError('--key-file is an env file. Export its variables, and use --key-env.');
}

export async function readKeyOption(input: Arguments): Promise<KeyDescription | undefined> {
  const path = input.text('key-file');
  if (path && input.text('key-env'))
    throw new UsageError('Give --key-file or --key-env, not both.');
  const material = path ? await readKeyFile(path) : readVariable(input, 'key-env');
  if (material === undefined) return undefined;
  return {
    // A command line has no objects, so here a secret's JWK is read as one.
    key: findJwkData(decodeText(Buffer.from(material))) ?? material,
    passphrase: readVariable(input, 'passphrase-env'),
    encoding: input.text('encoding') as KeyDescription['encoding'],
  };
}

export function requireAlgorithm(input: Arguments): string {
  const algorithm = input.text('algorithm');
  if (algorithm) return algorithm;
  throw new UsageError('--algorithm is missing. Name the one that the key is for, such as HS256.');
}
