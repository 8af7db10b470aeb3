import type { OutageError, ServerInfo, WriteResult } from "../iotdb/contract.ts";
import type { Problem } from "../model/problem.ts";
import type { Precision } from "../model/row.ts";
import { Histogram } from "../util/histogram.ts";
import { urlOf } from "../util/hosts.ts";
import type { ForwardContext } from "./options.ts";
import type { ForwardStats, LinkStatus, LocalFault } from "./stats.ts";

/** What the forwarder tells the log and the status page. */
export class ForwardMonitor {
  fault: LocalFault | undefined;
  readonly #context: ForwardContext;
  readonly #writeSeconds = new Histogram();
  readonly #totals = { rows: 0, points: 0, leftOutPoints: 0, leftOutRecords: 0, bytes: 0, resent: 0, outages: 0 };
  #link: LinkStatus;
  #lastWriteAt: number | undefined;
  #precision: Precision | undefined;

  constructor(context: ForwardContext, state: "connecting" | "stopped") {
    this.#context = context;
    const url = context.settings.gateway_iotdb_urls.map(urlOf).join(",");
    this.#link = { state, since: context.runtime.clock.now(), url };
  }

  get isUp(): boolean {
    return this.#link.state === "up";
  }

  get storedRows(): number {
    return this.#totals.rows;
  }

  /** Known once IoTDB has been reached. */
  get precision(): Precision | undefined {
    return this.#precision;
  }

  up({ url, version, precision }: ServerInfo): void {
    this.#precision = precision;
    if (this.#link.state === "up" && this.#link.url === url) return;
    this.#link = { state: "up", since: this.#context.runtime.clock.now(), url, version };
    this.#context.log.repeated("info", "link up", `Connected to IoTDB ${version} at ${url}`);
  }

  down({ kind, message: reason }: OutageError): void {
    const { runtime, log } = this.#context;
    const wasDown = this.#link.state === "down";
    if (!wasDown) this.#totals.outages++;
    if (this.#link.outage?.kind !== kind) {
      const level = kind === "unreachable" || kind === "timeout" ? "warn" : "error";
      log.repeated(level, `link ${kind}`, `Forwarding is paused, and messages are kept in the queue: ${reason}`);
    }
    const since = wasDown ? this.#link.since : runtime.clock.now();
    this.#link = { ...this.#link, state: "down", since, outage: { kind, reason } };
  }

  wrote(result: Pick<WriteResult, "rows" | "points" | "bytes" | "postponed">, seconds: number): void {
    const { runtime, log } = this.#context;
    this.#totals.rows += result.rows;
    this.#totals.points += result.points;
    this.#totals.bytes += result.bytes;
    this.#writeSeconds.observe(seconds);
    if (result.rows > 0) this.#lastWriteAt = runtime.clock.now();
    for (const [target, reason] of result.postponed) {
      log.repeated("warn", "postponed", `Rows for ${target} are kept on disk, and will be tried again: ${reason}`);
    }
  }

  rejected(problems: readonly Problem[]): void {
    for (const { message, cause, reason } of problems) {
      const { topic, clientId } = message.origin;
      this.#context.log.repeated("warn", `reject ${cause}`, `Rejected: ${reason} (topic ${topic}, client ${clientId})`);
    }
  }

  /** For rows of the tail, which have no message that could become a reject. */
  refusedAgain(problems: readonly Problem[]): void {
    for (const { reason } of problems) {
      const text = `IoTDB does not take a row again that it had confirmed before, so the row may be missing: ${reason}`;
      this.#context.log.repeated("error", "resend refused", text);
    }
  }

  leftOut(points: number): void {
    this.#totals.leftOutPoints += points;
  }

  filtered(records: number): void {
    this.#totals.leftOutRecords += records;
  }

  resent(messages: number): void {
    this.#totals.resent += messages;
  }

  stats(): Omit<ForwardStats, "oldestQueuedAt" | "sharedTimes" | "postponed" | "toResend"> {
    const writeSeconds = this.#writeSeconds.snapshot();
    const intervalMs = this.#context.settings.gateway_uplink_interval;
    return {
      link: this.#link,
      intervalMs,
      lastWriteAt: this.#lastWriteAt,
      ...this.#totals,
      fault: this.fault,
      writeSeconds,
    };
  }
}
