import type { Iotdb } from "../iotdb/server.ts";
import type { GatewayProcess } from "../shared/gateway.ts";
import { SIMULATED } from "./devices.ts";
import type { Screen } from "./screen.ts";

/** Shows what becomes of messages: each simulated series and reject once, and every point and reject of the user's own. */
export class Watcher {
  readonly #screen: Screen;
  readonly #gateway: GatewayProcess;
  readonly #iotdb: Iotdb | undefined;
  readonly #shown = new Map<string, string>();
  #rejects = 0;
  #silent = 0;

  constructor(screen: Screen, gateway: GatewayProcess, iotdb: Iotdb | undefined) {
    this.#screen = screen;
    this.#gateway = gateway;
    this.#iotdb = iotdb;
  }

  async update(): Promise<void> {
    await this.#readBack();
    const { messages, forward, rejects, topics } = await this.#gateway.snapshot();
    if (messages.rejected > this.#rejects) {
      const [newest] = rejects.groups.map(({ latest }) => latest).sort((a, b) => b.at - a.at);
      const isRepeat = newest?.topic.startsWith("plant/") && this.#shown.has(newest.topic);
      if (newest && !isRepeat) this.#screen.say(`Rejected, on topic ${newest.topic}: ${newest.reason}`);
      if (newest) this.#shown.set(newest.topic, newest.reason);
    }
    if (topics.silent > this.#silent) this.#screen.say(`Gone silent: ${topics.latestSilent[0]?.topic}`);
    this.#silent = topics.silent;
    this.#rejects = messages.rejected;
    const counts = `${messages.received} received, ${messages.forwarded} in IoTDB, ${messages.queued} in the backlog`;
    this.#screen.status(`Link ${forward.link.state}: ${counts}, ${messages.rejected} rejected`);
  }

  async #readBack(): Promise<void> {
    if (!this.#iotdb) return;
    // A server that was already running holds other people's series too.
    const below = this.#iotdb.dataNodes.length > 0 ? "root" : "root.demo";
    for (const { Timeseries, Time, Value, DataType } of await this.#iotdb.sql(`SELECT last ** FROM ${below}`)) {
      const series = String(Timeseries);
      const time = new Date(Number(Time)).toJSON() ?? Time;
      const line = `Read back from IoTDB: ${time}  ${series} = ${Value} (${DataType})`;
      const before = this.#shown.get(series);
      if (before === undefined || (before !== line && !series.startsWith(`${SIMULATED}.`))) this.#screen.say(line);
      this.#shown.set(series, line);
    }
  }
}
