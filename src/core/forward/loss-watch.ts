import type { Writer } from "../iotdb/contract.ts";
import type { ForwardContext } from "./options.ts";
import type { Stages } from "./stages.ts";

/** Decides when IoTDB may have lost what it confirmed, and then has the tail sent again. */
export class LossWatch {
  readonly #context: ForwardContext;
  readonly #stages: Stages;
  #nodesDown: readonly string[] | undefined;

  constructor(context: ForwardContext, stages: Stages) {
    this.#context = context;
    this.#stages = stages;
  }

  /** Must come before a session's first write, since newer points would hide the loss of older ones. */
  async checkNewSession(writer: Writer): Promise<void> {
    const { tail } = this.#stages.progress;
    if (tail.witnesses.length > 0) {
      if (tail.showsRestart(writer.server)) await this.#doubt("IoTDB has restarted");
      else if (!(await writer.canReadBack(tail.witnesses)))
        await this.#doubt("The last rows cannot be read back from IoTDB");
    }
    tail.noteSession(writer.server);
    await this.checkCluster(writer);
  }

  /** A DataNode can die with rows that it had not replicated, without breaking our session. Returns whether one did. */
  async checkCluster(writer: Writer): Promise<boolean> {
    const { nodesDown } = await writer.ping();
    const known = this.#nodesDown ?? nodesDown;
    const fallen = nodesDown.find((node) => !known.includes(node));
    this.#nodesDown = nodesDown;
    if (fallen === undefined || this.#stages.progress.tail.witnesses.length === 0) return false;
    await this.#doubt(`DataNode ${fallen} is down`);
    return true;
  }

  async #doubt(why: string): Promise<void> {
    const { progress, checkpoints } = this.#stages;
    progress.tail.doubt();
    const text = `${why}, so the last ${progress.tail.resend.size} confirmed messages are sent again`;
    this.#context.log.repeated("warn", "resend", text);
    // Once the resend starts, the evidence for it is gone, so the decision has to survive a crash.
    await checkpoints.now();
  }
}
