import { parseArgs } from 'node:util';

/** Wrong use of the command: exit code 2. */
export class UsageError extends Error {}

export interface Result {
  lines: readonly string[];
  /** What `--json` prints in place of the lines. */
  json: unknown;
  isRefusal?: boolean;
}

export interface Arguments {
  positional: string | undefined;
  text: (name: string) => string | undefined;
  flag: (name: string) => boolean;
}

export interface Command {
  help: string;
  textOptions: readonly string[];
  flags: readonly string[];
  run: (input: Arguments) => Result | Promise<Result>;
}

const KEY_OPTION = /^--(key|secret|passphrase)(=|$)/;

export function parseArguments(command: Command, args: string[]): Arguments {
  if (args.some((argument) => KEY_OPTION.test(argument))) {
    throw new UsageError(
      'A key is never an argument, where other users and the shell history would see it. ' +
        'Use --key-file or --key-env.',
    );
  }
  const options: Record<string, { type: 'string' | 'boolean'; multiple: true }> = {};
  for (const name of command.textOptions) options[name] = { type: 'string', multiple: true };
  for (const name of command.flags) options[name] = { type: 'boolean', multiple: true };

  const { values, positionals, tokens } = parseArgs({
    args,
    options,
    strict: false,
    tokens: true,
  });
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value } = token;
    // A pasted PEM begins with dashes too, and must not be echoed.
    const shown = /^--?[a-z][a-z-]{0,30}$/i.test(rawName) ? rawName : 'An argument';
    const type = Object.hasOwn(options, name) ? options[name]?.type : undefined;
    if (!type) throw new UsageError(`${shown} is not an option of this command.`);
    if (type === 'string' ? !value || value.startsWith('--') : value !== undefined) {
      throw new UsageError(`${shown} ${type === 'string' ? 'needs a' : 'takes no'} value.`);
    }
    if ((values[name] as unknown[]).length > 1) throw new UsageError(`${shown} is given twice.`);
  }
  // An unquoted `Bearer <token>` arrives as two words.
  const words = positionals.filter((word, index) => index > 0 || !/^bearer$/i.test(word));
  if (words.length > 1) throw new UsageError('There are too many arguments. Are quotes missing?');
  return {
    positional: words[0],
    text: (name) => (values[name] as string[] | undefined)?.[0],
    flag: (name) => name in values,
  };
}
