import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Snapshot } from "../../src/core/gateway/snapshot.ts";
import { freePort, isListening, LOOPBACK } from "./ports.ts";
import { type Finished, mustRun, type RunOptions, run, Service } from "./processes.ts";
import { CACHE, type Properties, propertiesText, ROOT, tempFolder } from "./project.ts";

export interface GatewayOptions {
  /** IoTDB, or a link to it. By default the gateway is pointed at a port where nothing listens. */
  readonly iotdb?: { readonly url: string } | undefined;
  /** Written to the settings file, in this order. Undefined removes one of the launcher's own. */
  readonly settings?: Properties | undefined;
  /** Contents by path below the home folder, such as `ext/mqtt/tank.ts`. */
  readonly files?: Readonly<Record<string, string | Uint8Array>> | undefined;
  readonly runtime?: "binary" | "deno" | "node" | undefined;
  /** Replaces the binary, or wraps it: `["strace", "-f", binaryPath()]`. */
  readonly command?: readonly string[] | undefined;
  readonly env?: RunOptions["env"];
}

let nodeBundle: string | undefined;

export function binaryPath(): string {
  const path = process.env.GATEWAY_TEST_BINARY ?? join(ROOT, "dist/mqtt-iotdb");
  if (!existsSync(path)) throw new Error(`${path} is missing. Run: npm run build`);
  return path;
}

/** Compiles the binary, unless `GATEWAY_TEST_BINARY` names one. */
export async function buildBinary(): Promise<void> {
  if (!process.env.GATEWAY_TEST_BINARY) await mustRun([process.execPath, "build.ts"], { cwd: ROOT });
}

/** A Node.js that is new enough for the bundle: the one that `.ci/run` installs, or else the one on PATH. */
export function findSupportedNode(): string | undefined {
  return [join(CACHE, "node/bin/node"), "node"]
    .flatMap((name) => Bun.which(name) ?? [])
    .find((node) => Bun.semver.satisfies(String(Bun.spawnSync([node, "--version"]).stdout).trim(), "^22.16 || >=24"));
}

/** Bundling takes under a second, so each process that needs the bundle builds its own. */
export function nodeBundlePath(): string {
  if (nodeBundle) return nodeBundle;
  const path = join(tempFolder("bundle"), "mqtt-iotdb.cjs");
  const { success, stderr } = Bun.spawnSync([process.execPath, "build.ts", "--node", "--outfile", path], { cwd: ROOT });
  if (!success) throw new Error(`The bundle for Node.js cannot be built: ${stderr}`);
  nodeBundle = path;
  return path;
}

function gatewayCommand(runtime: GatewayOptions["runtime"] = "binary"): string[] {
  if (runtime === "binary") return [binaryPath()];
  if (runtime === "node") return [findSupportedNode() ?? "node", nodeBundlePath()];
  // Not the launcher in node_modules/.bin, which may not pass signals on to Deno.
  const deno = join(ROOT, "node_modules/deno/deno");
  return [deno, "run", "--allow-all", "--config", join(ROOT, "deno.json"), join(ROOT, "src/main.ts")];
}

/** A gateway with a home folder and ports of its own, which stay the same across restarts. */
export class GatewayProcess {
  /** Its `IOTDB_HOME` and working folder. */
  readonly home = tempFolder("gateway");
  readonly conf = join(this.home, "conf/iotdb-datanode.properties");
  readonly #command: readonly string[];
  readonly #options: RunOptions;
  readonly #ownHttpPort = freePort();
  #settings: Properties = {};
  #service: Service | undefined;

  constructor(options: GatewayOptions = {}) {
    this.#command = options.command ?? gatewayCommand(options.runtime);
    this.#options = { cwd: this.home, env: { IOTDB_HOME: this.home, NOTIFY_SOCKET: undefined, ...options.env } };
    for (const [path, content] of Object.entries(options.files ?? {})) this.write(path, content);
    this.configure({
      enable_mqtt_service: true,
      mqtt_port: freePort(),
      gateway_http_port: this.#ownHttpPort,
      gateway_data_dir: join(this.home, "data"),
      gateway_iotdb_urls: options.iotdb?.url ?? `${LOOPBACK}:${freePort()}`,
      ...options.settings,
    });
  }

  get port(): number {
    return Number(this.#settings.mqtt_port);
  }

  get url(): string {
    return `mqtt://${LOOPBACK}:${this.port}`;
  }

  get httpUrl(): string {
    return `http://${LOOPBACK}:${this.#settings.gateway_http_port}`;
  }

  get dataDir(): string {
    return String(this.#settings.gateway_data_dir);
  }

  /** The process of the latest start. */
  get service(): Service {
    if (!this.#service) throw new Error("The gateway has not been started");
    return this.#service;
  }

  get pid(): number {
    return this.service.pid;
  }

  /** What it has printed since its latest start. */
  get output(): string {
    return this.service.output;
  }

  /** Writes a file below the home folder, and returns its full path. */
  write(path: string, content: string | Uint8Array): string {
    const full = join(this.home, path);
    mkdirSync(dirname(full), { recursive: true });
    writeFileSync(full, content);
    return full;
  }

  /** Changes the settings file, for the next start or SIGHUP. */
  configure(settings: Properties): void {
    this.#settings = { ...this.#settings, ...settings };
    this.write("conf/iotdb-datanode.properties", propertiesText(this.#settings));
  }

  /** Resolves once it listens. If it exits instead, the error quotes its output. */
  async start(): Promise<this> {
    this.#service = new Service("The gateway", [...this.#command, "--conf", this.conf], this.#options);
    // The status port opens last, and probing it leaves the MQTT counters alone.
    const port = this.#settings.gateway_http_port === this.#ownHttpPort ? this.#ownHttpPort : this.port;
    await this.#service.until(() => isListening(port), { timeout: 60_000, interval: 10, what: `port ${port}` });
    return this;
  }

  signal(signal: NodeJS.Signals): void {
    this.service.signal(signal);
  }

  /** SIGTERM. Resolves with the exit code. */
  async stop(): Promise<number | undefined> {
    return await this.#service?.stop();
  }

  /** SIGKILL. */
  async kill(): Promise<void> {
    await this.#service?.kill();
  }

  async restart(how: "stop" | "kill" = "stop"): Promise<void> {
    await this[how]();
    await this.start();
  }

  /** Runs a command with this gateway's settings, whether the gateway is running or not. */
  cli(args: readonly string[], options: Pick<RunOptions, "input"> = {}): Promise<Finished> {
    return run([...this.#command, ...args, "--conf", this.conf], { ...this.#options, ...options });
  }

  /** The parsed output of a command given `--json`. */
  async json<T>(args: readonly string[], options: Pick<RunOptions, "input"> = {}): Promise<T> {
    const { code, stdout, stderr } = await this.cli([...args, "--json"], options);
    if (stdout === "") throw new Error(`${args.join(" ")} exited with code ${code}: ${stderr}`);
    return JSON.parse(stdout) as T;
  }

  /** From the `status` command, so it works whether the gateway is running or not. */
  status(): Promise<Snapshot> {
    return this.json(["status"]);
  }

  /** From the running gateway's status server. It starts no process, so polling it disturbs no measurement. */
  async snapshot(): Promise<Snapshot> {
    const response = await fetch(`${this.httpUrl}/api/status`);
    if (!response.ok) throw new Error(`${response.url} answered ${response.status}: ${await response.text()}`);
    return (await response.json()) as Snapshot;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.kill();
  }
}
