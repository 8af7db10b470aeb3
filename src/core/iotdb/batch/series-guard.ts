import type { Message } from "../../model/message.ts";
import { BoundedMap } from "../../util/bounded-map.ts";

const HOUR_MS = 3_600_000;
const MAX_CLIENTS = 10_000;

/** Keeps one client from flooding IoTDB's schema. Hours go by arrival time, so a long backlog is not one hour. */
export class SeriesGuard {
  /** 0 is no limit. */
  readonly limit: number;
  readonly #hours = new BoundedMap<string, { readonly from: number; count: number }>(MAX_CLIENTS);

  constructor(limit: number) {
    this.limit = limit;
  }

  /** Whether the message may create one more series, which is then counted. */
  admit({ source, receivedAt, replayOf }: Message): boolean {
    if (this.limit === 0 || replayOf !== undefined) return true;
    let hour = this.#hours.get(source.clientId);
    if (!hour || Math.abs(receivedAt - hour.from) >= HOUR_MS) {
      hour = { from: receivedAt, count: 0 };
      this.#hours.set(source.clientId, hour);
    }
    return ++hour.count <= this.limit;
  }
}
