// The command line.
import path from 'node:path';
import { parseArgs } from 'node:util';
import { InputError } from './input-error';

export const USAGE = `Usage: npm start -- [FILE] [--serve] [--port PORT]

Serves a JSON config over HTTP from a pool of worker threads. By default it sends itself
requests while it republishes the config, checks every read, and prints a summary.

  FILE         a JSON file in UTF-8 or UTF-16 (default: examples/live-config/config.json)
  --serve      stay up, and reload FILE each time it is saved
  --port PORT  the port on 127.0.0.1 (default: any free one)
  -h, --help   show this text`;

// This file runs from out/examples/live-config.
const SAMPLE = path.resolve(__dirname, '../../../examples/live-config/config.json');

const FLAGS = {
  serve: { type: 'boolean' },
  port: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;

const misuse = (message: string) => new InputError(`${message}\n\n${USAGE}`);

/** `npm start` runs in the package's folder, and leaves the user's in INIT_CWD. */
function userFolder(): string {
  const { npm_lifecycle_event: script, INIT_CWD } = process.env;
  return script === 'start' && INIT_CWD ? INIT_CWD : process.cwd();
}

export function parseOptions(args: string[]) {
  // Strict mode would explain an unknown flag with advice about `--` that misleads under npm.
  const { values, positionals, tokens } = parseArgs({ args, options: FLAGS, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    if (!Object.hasOwn(FLAGS, token.name)) throw misuse(`Unknown option ${token.rawName}.`);
    if (token.name !== 'port' && token.inlineValue) throw misuse(`${token.rawName} takes no value.`);
  }
  if (positionals.length > 1) {
    throw misuse(`Expected one FILE, but got ${positionals.length}: ${positionals.join(', ')}.`);
  }
  const port = values.port ?? '0';
  if (typeof port !== 'string' || !/^\d+$/.test(port) || Number(port) > 65_535) {
    throw misuse(
      `--port needs a number from 0 to 65535${typeof port === 'string' ? `, not "${port}"` : ''}.`,
    );
  }
  return {
    file: path.resolve(userFolder(), positionals[0] ?? SAMPLE),
    port: Number(port),
    serve: values.serve === true,
    help: values.help === true,
  };
}
