import { startGateway } from "../../src/core/gateway/gateway.ts";
import { errorCode, OperatorError } from "../../src/core/util/errors.ts";
import { FakeIotdb } from "../support/fake-iotdb.ts";
import { testSettings } from "../support/settings.ts";
import { Machine, simWorld } from "../support/sim/machine.ts";

export const IOTDB_PORT = 6667;
/** The most points that the server confirms without having them on its disk. */
const SERVER_BUFFER = 30;

/** A gateway under a supervisor, its IoTDB, and the world that they are in. */
export class Site {
  iotdb = new FakeIotdb();
  /** Undefined while it is down or starting. */
  gateway;
  /** What happened, in order. */
  trace = [];
  /** What the gateway threw that it should not have. */
  crashes = [];
  #cancelStart;

  constructor(seed) {
    const world = simWorld(seed);
    Object.assign(this, world);
    this.machine = new Machine(world);
    this.elsewhere = new Machine(world).launch();
    this.elsewhere.network.listen({ port: IOTDB_PORT }, this.iotdb.accept);
  }

  note(text) {
    this.trace.push(`${(this.timeline.now / 1000).toFixed(4).padStart(10)} ${text}`);
  }

  start(settings) {
    this.settings = testSettings({ gateway_data_dir: "/var/gateway", ...settings });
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

  crashIotdb() {
    this.iotdb.crash(this.random.integer(0, SERVER_BUFFER));
  }

  #startAfter(delay) {
    this.gateway = undefined;
    this.#cancelStart?.();
    this.#cancelStart = this.timeline.after(delay, async () => {
      const at = (level) => (text) => this.note(`  ${level}: ${text}`);
      const repeated = (level, _kind, text) => at(level)(text);
      const log = { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error"), repeated };
      try {
        this.gateway = await startGateway({ runtime: this.machine.launch(), settings: this.settings, log });
        this.note("started");
      } catch (error) {
        this.note(`did not start: ${error.message}`);
        if (!(error instanceof OperatorError) && !errorCode(error)) this.crashes.push(error);
        this.kill();
      }
    });
  }
}
