// A real redis-server on loopback. REDIS_SERVER names another program to run, such as valkey-server.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { createClient } from 'redis';
import { freePort } from '../support/ports.mjs';

export const HOST = '127.0.0.1';
const DEFAULT_PROGRAM = process.env.REDIS_SERVER ?? 'redis-server';

export class Redis {
  #folder = mkdtempSync(path.join(tmpdir(), 'atomic-cells-'));
  #program;
  #settings;
  #child;
  #client;

  static start(...settings) {
    return Redis.startProgram(DEFAULT_PROGRAM, ...settings);
  }

  static async startProgram(program, ...settings) {
    const redis = new Redis();
    redis.#program = program;
    redis.port = await freePort();
    redis.url = `redis://${HOST}:${redis.port}`;
    redis.#settings = settings;
    await redis.start();
    return redis;
  }

  /** Starts with no data, on the same port each time. */
  async start() {
    const args = ['--bind', HOST, '--port', String(this.port), '--save', '', '--dir', this.#folder];
    const child = (this.#child = spawn(this.#program, [...args, ...this.#settings]));
    let log = '';
    await new Promise((resolve, reject) => {
      child.stdout.on('data', (data) => /ready to accept connections/i.test((log += data)) && resolve());
      child.on('error', (cause) =>
        reject(new Error(`These tests need ${this.#program} on the PATH.`, { cause })),
      );
      child.on('close', () => reject(new Error(`${this.#program} did not start:\n${log}`)));
    });
  }

  async kill() {
    const child = this.#child;
    (await this.#client)?.destroy();
    this.#child = this.#client = undefined;
    if (child?.kill('SIGKILL')) await once(child, 'close');
  }

  signal(name) {
    this.#child.kill(name);
  }

  async dispose() {
    await this.kill();
    rmSync(this.#folder, { recursive: true, force: true });
  }

  /** Runs a command as a foreign client. */
  async command(...words) {
    const options = { url: this.url, socket: { reconnectStrategy: false, connectTimeout: 0 } };
    this.#client ??= createClient({ ...options, commandOptions: { timeout: 0 } }).connect();
    return (await this.#client).sendCommand(words.map(String));
  }

  /** How often the server has run a command, whose name is in lower case. */
  async calls(name) {
    const stats = await this.command('INFO', 'commandstats');
    return Number(new RegExp(`cmdstat_${name}:calls=(\\d+)`).exec(stats)?.[1] ?? 0);
  }

  gets() {
    return this.calls('get');
  }

  /** Makes it a replica whose primary never answers. It keeps its data. */
  async demote() {
    await this.command('REPLICAOF', HOST, await freePort());
  }

  /** Each connection that has a name, and whether it is tracking in broadcast mode. */
  async connections() {
    const list = await this.command('CLIENT', 'LIST');
    return [...list.matchAll(/^id=(\d+) .* name=(\S+) .* flags=(\S+)/gm)].map(([, id, name, flags]) => ({
      id,
      name,
      isTracking: flags.includes('B'),
    }));
  }
}
