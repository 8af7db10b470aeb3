import { createOperations } from "../../src/core/gateway/operations.ts";
import { LIST_DEVICE } from "./messages.ts";

export const RIGHTS_FILE = "/rights";

/** The device that a routed message goes to under some rules. */
export const routedDevice = ({ number }) => `root.routed.v${number}`;

function route(name, options) {
  const entries = Object.entries(options).map(([option, value]) => [option, { value, where: "simulation" }]);
  return { name, options: new Map(entries) };
}

/** Changes routes and rights, and replays and drops rejects. It tells the oracle what it has done. */
export class Operator {
  /** Every version of the rules, oldest first. One may be in force from `writtenAt` until `replacedAt`. */
  rules = [];
  #site;
  #oracle;
  /** The process that the latest action was asked of. An action dies with it. */
  #busyWith;

  constructor(site) {
    this.#site = site;
    site.onStart = () => this.#applying();
  }

  /** Call it once the site has its settings. */
  begin(oracle) {
    this.#oracle = oracle;
    this.#writeRules({ storesRouted: true, allowsGuarded: this.#site.random.chance(0.5) });
  }

  get isBusy() {
    return this.#busyWith === this.#site.machine.process;
  }

  reload() {
    return this.#changeRules(async (gateway) => {
      const applied = this.#applying();
      await gateway.reload(this.#site.settings);
      applied();
    });
  }

  restartWithNewRules() {
    return this.#changeRules(() => this.#site.stop());
  }

  /** `action` is "dropRejects" or "replayRejects". */
  removeRejects(action) {
    return this.#act((gateway) => this.#removeRejects(gateway, action));
  }

  /** The same, after a crash and before the gateway has started again. */
  removeRejectsOffline(action) {
    return this.#site.withFolder((storage) => this.#removeRejects(createOperations(storage), action));
  }

  async #act(action) {
    const { gateway, machine } = this.#site;
    if (!gateway || this.isBusy) return;
    this.#busyWith = machine.process;
    await action(gateway).catch((error) => this.#site.noteError(error));
    this.#busyWith = undefined;
  }

  #changeRules(apply) {
    return this.#act(async (gateway) => {
      const { random, timeline } = this.#site;
      const [startedAt, diskWorked] = [timeline.now, this.#watchDisk()];
      const { messages, forward } = await gateway.snapshot();
      if (gateway !== this.#site.gateway) return;
      this.#writeRules({ storesRouted: random.chance(0.7), allowsGuarded: random.chance(0.5) });
      await apply(gateway);
      const wasDrained = messages.queued === 0 && forward.postponed.length === 0;
      if (wasDrained && diskWorked()) this.#oracle.noteFinished(startedAt);
    });
  }

  async #removeRejects(operations, action) {
    const diskWorked = this.#watchDisk();
    const { rejects } = await operations.listRejects({ skip: 0 });
    const chosen = rejects.filter(() => this.#site.random.chance(0.8));
    this.#oracle.noteRemoving(chosen, action);
    await operations[action]({ ids: chosen.map(({ id }) => id) });
    if (diskWorked()) this.#oracle.noteRemoved(chosen, action);
  }

  /** What cannot be saved may be repeated after a crash. This returns a test of whether the disk has worked since. */
  #watchDisk() {
    const { disk } = this.#site.machine;
    const before = disk.failures;
    return () => disk.failures === before;
  }

  #writeRules(choices) {
    const site = this.#site;
    const rules = { ...choices, number: this.rules.length, writtenAt: site.timeline.now, replacedAt: Infinity };
    this.rules.push(rules);
    site.note(`RULES ${JSON.stringify(rules)}`);
    const reading = { device: routedDevice(rules), formatter: "json", time_field: "ts", time_unit: "ms" };
    const options = { topic: "plant/#", ...(rules.storesRouted ? reading : { formatter: "none" }) };
    const lists = { topic: "list/#", formatter: "auto", device: LIST_DEVICE };
    site.settings = { ...site.settings, routes: [route("plant", options), route("lists", lists)] };
    const paths = ["root.sim", "root.routed", rules.allowsGuarded ? "root.guarded" : "root.guarded.*.open"];
    const lines = paths.map((path) => `path ${path}\n`).join("");
    site.machine.disk.put(RIGHTS_FILE, Buffer.from(`${lines}user plant\n${lines}`));
  }

  /** Returns a function to call once the rules that are written now are in force. */
  #applying() {
    const older = this.rules.slice(0, -1);
    return () => {
      for (const rules of older) rules.replacedAt = Math.min(rules.replacedAt, this.#site.timeline.now);
    };
  }
}
