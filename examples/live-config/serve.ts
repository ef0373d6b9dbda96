// --serve: keeps the server's config in step with a file.
import { explain } from './input-error';
import { readJson } from './read-json';
import type { Server } from './server';
import { watchFile } from './watch-file';

const PARENT = process.ppid;

function stopRequested(): Promise<unknown> {
  return new Promise((resolve) => {
    // Not `once`: Ctrl-C can arrive twice, from the terminal and from npm.
    process.on('SIGINT', resolve).on('SIGTERM', resolve);
    // npm passes a signal only to the shell that it started, and some shells die without passing it on.
    if (process.env.npm_lifecycle_event === 'start') {
      setInterval(() => process.ppid !== PARENT && resolve(undefined), 100).unref();
    }
  });
}

/** Runs until SIGINT or SIGTERM. `liveText` is what the server's first config was parsed from. */
export async function serve(server: Server, file: string, liveText: string): Promise<void> {
  let version = 1;
  let complaint: string | undefined;

  const stopWatching = watchFile(file, (settled) => {
    try {
      const { text, value } = readJson(file);
      if (text === liveText && complaint === undefined) return;
      version = server.publish(value);
      liveText = text;
      complaint = undefined;
      console.log(`Reloaded: version ${version} is live.`);
    } catch (error) {
      const message = explain(error, file);
      // A file in the middle of a save is often empty or missing.
      if (!settled || message === complaint) return;
      complaint = message;
      console.error(`${message} Version ${version} stays live.`);
    }
  });

  const stopped = stopRequested();
  console.log(`Serving ${file} at ${server.url}\nSave the file to reload it. Press Ctrl-C to stop.`);
  await stopped;
  stopWatching();
  console.log('Stopped.');
}
