import { PROTOCOL_NAMES } from "../codec/packets.ts";
import { Reason } from "../codec/reasons.ts";
import type { ConnectionEnd, SourceVersion } from "./connection.ts";
import type { SourceProblem, SourceStats } from "./contract.ts";
import type { SourceSettings, SourcesContext } from "./options.ts";
import { lostSessionProblem, sharedClientIdProblem } from "./problems.ts";

/** A connection that lasts this long is stable. Another client with the same id would have taken over sooner. */
export const STABLE_MS = 30_000;
/** This many short connections in a row suggest that another client has the same id. */
const SUSPICIOUS_CLOSES = 3;
const SHOW_LOST_SESSION_MS = 86_400_000;

/** Logs what happens to a source, and remembers it for `status`. */
export class SourceMonitor {
  readonly #context: SourcesContext;
  readonly #name: string;
  #protocol: SourceStats["protocol"];
  #connectionProblem: SourceProblem | undefined;
  /** The problems that are events, and so are shown for a time. Times are monotonic. */
  readonly #events = new Map<SourceProblem["kind"], { readonly problem: SourceProblem; readonly until: number }>();
  #since: number;
  #quickCloses = 0;
  #connects = 0;
  #lostSessions = 0;
  #messages = 0;
  #lastMessageAt: number | undefined;

  constructor(context: SourcesContext, name: string) {
    this.#context = context;
    this.#name = name;
    this.#since = this.#now();
  }

  get connects(): number {
    return this.#connects;
  }

  connected({ url }: SourceSettings, version: SourceVersion): void {
    this.#protocol = PROTOCOL_NAMES[version];
    this.#connectionProblem = undefined;
    this.#since = this.#now();
    this.#connects++;
    const text = `Source ${this.#name}: connected to ${url.text} with MQTT ${this.#protocol}`;
    this.#context.log.repeated("info", `source ${this.#name} connected`, text);
  }

  /** Returns how long the connection lasted. */
  ended(source: SourceSettings, clientId: string, end: ConnectionEnd): number {
    const lastedMs = this.#now() - this.#since;
    this.#protocol = undefined;
    this.#since = this.#now();
    this.#quickCloses = end.by === "peer" && lastedMs < STABLE_MS ? this.#quickCloses + 1 : 0;
    const isCertain = end.by === "disconnect" && end.reasonCode === Reason.sessionTakenOver;
    if (isCertain || this.#quickCloses >= SUSPICIOUS_CLOSES) {
      this.#noteEvent(sharedClientIdProblem(source, clientId, isCertain), STABLE_MS);
    }
    return lastedMs;
  }

  failed(problem: SourceProblem): void {
    this.#connectionProblem = problem;
    this.warn(problem);
  }

  lostSession(): void {
    this.#lostSessions++;
    this.#noteEvent(lostSessionProblem(this.#context.runtime.clock.now()), SHOW_LOST_SESSION_MS);
  }

  /** `total` counts from the gateway's start. */
  noteMessages(total: number): void {
    if (total > this.#messages) this.#lastMessageAt = this.#now();
    this.#messages = total;
  }

  warn(problem: SourceProblem | undefined): void {
    if (!problem) return;
    const text = `Source ${this.#name}: ${problem.text} ${problem.remedy}`;
    this.#context.log.repeated("warn", `source ${this.#name} ${problem.kind}`, text);
  }

  /** `current` are the problems of the open connection. */
  stats(
    current: readonly (SourceProblem | undefined)[],
  ): Omit<SourceStats, "url" | "clientId" | "subscriptions" | "skippedRetained"> {
    const now = this.#now();
    const wallTime = (monotonic: number): number => Math.round(this.#context.runtime.clock.now() - (now - monotonic));
    const events = [...this.#events.values()].filter(({ until }) => now < until).map(({ problem }) => problem);
    return {
      name: this.#name,
      state: this.#protocol ? "connected" : this.#connectionProblem ? "disconnected" : "connecting",
      since: wallTime(this.#since),
      protocol: this.#protocol,
      problems: [this.#connectionProblem, ...current, ...events].filter((problem) => problem !== undefined),
      messages: this.#messages,
      connects: this.#connects,
      lostSessions: this.#lostSessions,
      lastMessageAt: this.#lastMessageAt === undefined ? undefined : wallTime(this.#lastMessageAt),
    };
  }

  #noteEvent(problem: SourceProblem, showMs: number): void {
    this.#events.set(problem.kind, { problem, until: this.#now() + showMs });
    this.warn(problem);
  }

  #now(): number {
    return this.#context.runtime.clock.monotonic();
  }
}
