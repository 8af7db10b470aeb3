import { KEYS } from "../../src/config/settings.ts";
import { startGateway } from "../../src/core/gateway/gateway.ts";
import { openStorage } from "../../src/core/gateway/storage.ts";
import { errorCode, OperatorError, SettingsError } from "../../src/core/util/errors.ts";
import { FakeIotdb } from "../support/fake-iotdb.ts";
import { testSettings } from "../support/settings.ts";
import { Machine, simWorld } from "../support/sim/machine.ts";
import { SOURCE_SETTINGS } from "./other-broker.ts";

export const IOTDB_PORT = 6667;
export const DATA_DIR = "/var/gateway";
/** The most points that the server confirms without having them on its disk. */
const SERVER_BUFFER = 30;
const DEFAULTS = testSettings({ gateway_data_dir: DATA_DIR });
const SOURCES = testSettings(SOURCE_SETTINGS).sources;

/** A gateway under a supervisor, its IoTDB, and the world that they are in. */
export class Site {
  iotdb = new FakeIotdb();
  /** Undefined while it is down or starting. */
  gateway;
  /** What happened, in order, as `[time, text]`. */
  trace = [];
  /** What the gateway threw that it should not have. */
  crashes = [];
  /** Called when a process begins to start. It may return a function, which is called once it has started. */
  onStart = () => undefined;
  #cancelStart;

  constructor(seed) {
    const world = simWorld(seed);
    Object.assign(this, world);
    this.machine = new Machine(world);
    this.elsewhere = new Machine(world).launch();
    this.elsewhere.network.listen({ port: IOTDB_PORT }, this.iotdb.accept);
    const at = (level) => (text) => this.note(`  ${level}: ${text}`);
    const repeated = (level, _kind, text) => at(level)(text);
    this.log = { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error"), repeated };
  }

  note(text) {
    this.trace.push([this.timeline.now, text]);
  }

  /** Settings are written as in a file. */
  start(written = {}, hasSource = false) {
    const parsed = Object.entries(written).map(([name, text]) => [name, KEYS[name].kind.parse(String(text))]);
    this.settings = { ...DEFAULTS, ...Object.fromEntries(parsed), sources: hasSource ? SOURCES : [] };
    this.#startAfter(0);
  }

  kill() {
    this.machine.kill();
    this.#startAfter(this.random.span(1, 3000));
  }

  cutPower(downFor = this.random.span(1, 10_000)) {
    this.machine.cutPower();
    this.#startAfter(downFor);
  }

  async stop() {
    const { gateway } = this;
    if (!gateway) return;
    this.gateway = undefined;
    await gateway.stop().catch((error) => this.crashes.push(error));
    this.kill();
  }

  /** Kills the gateway, and lets a command work on its data folder before it starts again. */
  async withFolder(use) {
    this.machine.kill();
    this.gateway = undefined;
    this.#cancelStart?.();
    try {
      const storage = await openStorage(this.#newContext());
      await use(storage);
      await storage.close();
    } catch (error) {
      this.noteError(error);
    }
    this.kill();
  }

  crashIotdb() {
    this.iotdb.crash(this.random.integer(0, SERVER_BUFFER));
  }

  /** A failing disk may fail a start or a command. Any other error is a crash. */
  noteError(error) {
    this.note(`failed: ${error.message}`);
    const isExpected = error instanceof OperatorError || error instanceof SettingsError || errorCode(error);
    if (!isExpected) this.crashes.push(error);
  }

  #newContext() {
    return { runtime: this.machine.launch(), settings: this.settings, log: this.log };
  }

  #startAfter(delay) {
    this.gateway = undefined;
    this.#cancelStart?.();
    this.#cancelStart = this.timeline.after(delay, async () => {
      try {
        const started = this.onStart();
        this.gateway = await startGateway(this.#newContext());
        this.note("started");
        started?.();
      } catch (error) {
        this.noteError(error);
        this.machine.kill();
        this.#startAfter(this.random.span(1000, 10_000));
      }
    });
  }
}
