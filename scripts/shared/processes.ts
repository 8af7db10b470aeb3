import { text } from "node:stream/consumers";
import { eventually, StopWaiting, type WaitOptions } from "./eventually.ts";

export interface RunOptions {
  /** Added to this process's environment. Undefined removes a variable. */
  readonly env?: Readonly<Record<string, string | undefined>> | undefined;
  readonly cwd?: string | undefined;
  readonly input?: string | Uint8Array | undefined;
}

export interface Finished {
  readonly code: number;
  readonly stdout: string;
  readonly stderr: string;
}

const OUTPUT_KEPT = 1 << 20;
const STOP_TIMEOUT = 20_000;
const setpriv = Bun.which("setpriv");
const running = new Set<Bun.Subprocess>();

process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

/** Has the kernel end the command if its parent dies without a chance to clean up. */
export function endingWithParent(command: readonly string[]): string[] {
  return setpriv ? [setpriv, "--pdeathsig", "KILL", ...command] : [...command];
}

function spawn(command: readonly string[], options: RunOptions): Bun.Subprocess<"pipe", "pipe", "pipe"> {
  const child = Bun.spawn(endingWithParent(command), {
    cwd: options.cwd,
    env: { ...process.env, ...options.env },
    stdin: "pipe",
    stdout: "pipe",
    stderr: "pipe",
    // Out of reach of Ctrl-C, so that the parent decides in which order things stop.
    detached: true,
  });
  running.add(child);
  void child.exited.then(() => running.delete(child));
  if (options.input !== undefined) child.stdin.write(options.input);
  void Promise.resolve(child.stdin.end()).catch(() => {});
  return child;
}

/** Runs a command to its end, whatever its exit code. */
export async function run(command: readonly string[], options: RunOptions = {}): Promise<Finished> {
  const child = spawn(command, options);
  const [code, stdout, stderr] = await Promise.all([child.exited, text(child.stdout), text(child.stderr)]);
  return { code, stdout, stderr };
}

/** Runs a command that has to succeed, and returns what it printed. */
export async function mustRun(command: readonly string[], options: RunOptions = {}): Promise<string> {
  const { code, stdout, stderr } = await run(command, options);
  if (code !== 0) throw new Error(`${command[0]} failed with code ${code}:\n${(stdout + stderr).slice(-4000)}`);
  return stdout;
}

/** A server running in the background. It never outlives this process. */
export class Service {
  /** The latest of its standard output and error, interleaved. */
  output = "";
  /** The exit code, once all output has been read. */
  readonly exited: Promise<number>;
  readonly #name: string;
  readonly #child: Bun.Subprocess;
  #alive = true;

  constructor(name: string, command: readonly string[], options: RunOptions = {}) {
    const child = spawn(command, options);
    this.#name = name;
    this.#child = child;
    this.exited = Promise.all([child.exited, this.#collect(child.stdout), this.#collect(child.stderr)]).then(
      ([code]) => {
        this.#alive = false;
        return code;
      },
    );
  }

  get pid(): number {
    return this.#child.pid;
  }

  get alive(): boolean {
    return this.#alive;
  }

  /** Waits for `ready`. If the process ends first, or time runs out, the error quotes its output. */
  async until(ready: () => boolean | Promise<boolean>, options: WaitOptions = {}): Promise<void> {
    try {
      await eventually(async () => {
        if (await ready()) return true;
        if (!this.#alive) throw new StopWaiting(`Exited with code ${await this.exited}`);
        return false;
      }, options);
    } catch (error) {
      throw new Error(`${this.#name}: ${(error as Error).message}. Its last output:\n${this.output.slice(-4000)}`);
    }
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  /** SIGKILL. */
  kill(): Promise<number> {
    this.signal("SIGKILL");
    return this.exited;
  }

  /** SIGTERM, and SIGKILL if that is not enough. */
  async stop(): Promise<number> {
    this.signal("SIGTERM");
    const timer = setTimeout(() => this.signal("SIGKILL"), STOP_TIMEOUT);
    return await this.exited.finally(() => clearTimeout(timer));
  }

  async #collect(stream: ReadableStream<Uint8Array>): Promise<void> {
    const decoder = new TextDecoder();
    for await (const chunk of stream) {
      this.output += decoder.decode(chunk, { stream: true });
      if (this.output.length > 2 * OUTPUT_KEPT) this.output = this.output.slice(-OUTPUT_KEPT);
    }
  }
}

/** Turns Ctrl-C and SIGTERM into an ordinary exit, which ends every child and removes temporary folders. */
export function exitOnSignal(code: number): void {
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => process.exit(code));
}
