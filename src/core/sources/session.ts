import { Buffer } from "node:buffer";
import type { Crypto } from "../ports.ts";
import type { State, StateSpace } from "../storage/state.ts";
import type { SourceVersion } from "./connection.ts";
import type { SourceSettings } from "./options.ts";

const RECEIPTS = "source-receipts";

interface SavedReceipt {
  readonly digest: number;
  readonly seq: number | undefined;
}

interface SourceSessionRecord {
  /** The client id to use if the settings give none. */
  readonly ownClientId: string;
  /** The client id and the broker of the last connection that was accepted, and its version. */
  readonly last?: { readonly clientId: string; readonly url: string; readonly version: SourceVersion };
  /** Every filter that the broker may have a subscription for. MQTT has no way to ask. */
  readonly filters: readonly string[];
}

/** State is saved ahead of the queue. If a power cut has lost a message, the broker's retry of it must be taken. */
export function forgetLostReceipts(state: State, queueEnd: number): void {
  const receipts = state.space(RECEIPTS);
  for (const [key, receipt] of receipts.entries()) {
    const { seq }: SavedReceipt = JSON.parse(String(receipt));
    if (seq !== undefined && seq >= queueEnd) receipts.delete(key, "before-ack");
  }
}

/** What the gateway knows of its session at another broker. Changes are on disk before the next acknowledgement. */
export class SourceSession {
  readonly #name: string;
  readonly #records: StateSpace;
  readonly #savedReceipts: StateSpace;
  /** The QoS 2 messages that are queued and await the broker's PUBREL: a digest of each, by packet id. */
  readonly #receipts = new Map<number, number>();
  #record: SourceSessionRecord;

  constructor(name: string, state: State, crypto: Crypto) {
    this.#name = name;
    this.#records = state.space("source-sessions");
    this.#savedReceipts = state.space(RECEIPTS);
    const saved = this.#records.get(name);
    // Every broker accepts up to 23 letters and digits [MQTT-3.1.3-5].
    this.#record = saved
      ? JSON.parse(String(saved))
      : { ownClientId: `mqttiotdb${Buffer.from(crypto.randomBytes(7)).toString("hex")}`, filters: [] };
    if (!saved) this.#update({}, true);

    for (const [key, receipt] of this.#savedReceipts.entries()) {
      const [owner, id] = key.split(":");
      if (owner === name) this.#receipts.set(Number(id), (JSON.parse(String(receipt)) as SavedReceipt).digest);
    }
  }

  get filters(): readonly string[] {
    return this.#record.filters;
  }

  get lastVersion(): SourceVersion | undefined {
    return this.#record.last?.version;
  }

  clientId(source: SourceSettings): string {
    return source.client_id ?? this.#record.ownClientId;
  }

  /** Records an accepted connection. Returns whether the broker has lost a session that it should have kept. */
  connected(source: SourceSettings, version: SourceVersion, isPresent: boolean): boolean {
    const { last, filters } = this.#record;
    const now = { clientId: this.clientId(source), url: source.url.text, version };
    if (!isPresent) for (const id of this.#receipts.keys()) this.removeReceipt(id);
    this.#update({ last: now, filters: isPresent ? filters : [] });
    return !isPresent && last?.clientId === now.clientId && last.url === now.url;
  }

  addFilters(filters: readonly string[]): void {
    this.#update({ filters: [...new Set([...this.filters, ...filters])] });
  }

  removeFilter(filter: string): void {
    this.#update({ filters: this.filters.filter((other) => other !== filter) });
  }

  hasReceipt(id: number, digest: number): boolean {
    return this.#receipts.get(id) === digest;
  }

  addReceipt(id: number, digest: number, seq: number | undefined): void {
    this.#receipts.set(id, digest);
    this.#savedReceipts.put(
      `${this.#name}:${id}`,
      JSON.stringify({ digest, seq } satisfies SavedReceipt),
      "before-ack",
    );
  }

  removeReceipt(id: number): void {
    if (this.#receipts.delete(id)) this.#savedReceipts.delete(`${this.#name}:${id}`, "before-ack");
  }

  /** Writes only what has changed, so that a link that keeps failing does not wear the card. */
  #update(change: Partial<SourceSessionRecord>, isNew = false): void {
    const before = JSON.stringify(this.#record);
    this.#record = { ...this.#record, ...change };
    const text = JSON.stringify(this.#record);
    if (isNew || text !== before) this.#records.put(this.#name, text, "before-ack");
  }
}
