import type { Transport, TransportHandler } from "../../ports.ts";
import { errorText } from "../../util/errors.ts";
import type { Version } from "../codec/packets.ts";
import { Reason } from "../codec/reasons.ts";
import type { ClientInfo } from "../contract.ts";
import { handleConnect, readConnect } from "../handlers/connect.ts";
import type { Hub } from "../hub.ts";
import { Refusal } from "../refusals.ts";
import { NEVER } from "../sweeper.ts";
import type { Client } from "./client.ts";
import type { Connections } from "./connections.ts";
import { farewell, type Goodbye } from "./farewell.ts";
import { Reader, type Stop } from "./reader.ts";
import { Wire } from "./wire.ts";

/** How long a closing connection waits for the sync that its last acknowledgements need. */
const CLOSING_MS = 3000;
/** How often a paused connection looks whether its wait for room has become a blocked queue. */
const RECHECK_MS = 1000;
/** After this much silence, nothing more is taken to be on its way. */
const QUIET_MS = 200;

/** One transport's life: when it is read, when it times out, and how it ends. */
export class Connection implements TransportHandler {
  readonly transport: Transport;
  readonly kind: ClientInfo["transport"];
  readonly serial: number;
  readonly wire: Wire;
  readonly #hub: Hub;
  readonly #owner: Connections;
  readonly #reader: Reader;
  version: Version = 4;
  /** As CONNECT gave it, for the log. */
  clientId: string | undefined;
  client: Client | undefined;
  #state: "ready" | "waiting" | "ended" = "ready";
  #isPaused = false;
  #peerHasGone = false;
  /** When it opened, was last heard after CONNECT, or ended. */
  #since: number;

  constructor(hub: Hub, owner: Connections, transport: Transport, kind: ClientInfo["transport"]) {
    this.#hub = hub;
    this.#owner = owner;
    this.transport = transport;
    this.kind = kind;
    this.serial = owner.total;
    this.wire = new Wire(hub, transport);
    this.#reader = new Reader(hub);
    this.#since = hub.clock.monotonic();
    hub.sweeper.wakeAt(this.#deadline());
  }

  get isReady(): boolean {
    return this.#state === "ready";
  }

  get hasEnded(): boolean {
    return this.#state === "ended";
  }

  /** Whether it is in the middle of sending, and we will soon read on. */
  get mayHaveMore(): boolean {
    const { clock, intake } = this.#hub;
    return (this.#isPaused || clock.monotonic() < this.#since + QUIET_MS) && !intake.isBlocked();
  }

  data(bytes: Uint8Array): void {
    if (this.hasEnded) return;
    if (this.client) this.#since = this.#hub.clock.monotonic();
    this.#reader.framer.push(bytes);
    this.advance();
  }

  drain(): void {
    this.wire.drained();
    this.client?.session.outbox.send();
    this.advance();
  }

  /** What the peer sent before it went is still handled. */
  close(): void {
    this.#peerHasGone = true;
    if (this.hasEnded) this.#owner.remove(this);
    else this.advance();
  }

  /** Handles what input it can, and pauses the transport if some must wait. */
  advance(isLastChance = false): void {
    if (!this.isReady) return;
    const stop = this.#read(isLastChance || (this.#peerHasGone && this.#hub.intake.isBlocked()));
    if (this.hasEnded) return;
    this.wire.commitAcks();
    if (stop === "input" && this.#peerHasGone) this.end();
    else this.#setPaused(stop !== "input" || this.wire.isClogged || this.wire.isOverdue);
    if (!this.hasEnded && (stop === "room" || this.#reader.isHolding)) this.#owner.waitForRoom(this);
  }

  /** Handles no more packets until `work` is done. If it fails, so does the connection. */
  waitFor(work: Promise<void>): void {
    this.#state = "waiting";
    work.then(
      () => {
        if (this.hasEnded) return;
        this.#state = "ready";
        this.#since = this.#hub.clock.monotonic();
        this.#hub.sweeper.wakeAt(this.#deadline());
        this.advance();
      },
      (error: unknown) => this.fail(error),
    );
  }

  /** Ends it through no fault of the client's, so what has arrived is taken first. */
  dismiss(goodbye: Goodbye): void {
    if (this.client) this.#state = "ready";
    this.advance(true);
    this.end(goodbye);
  }

  fail(error: unknown): void {
    if (this.hasEnded) return;
    const peer = `${this.clientId ?? "a client"} at ${this.transport.remoteAddress}`;
    if (error instanceof Refusal) {
      this.#hub.refusals.note(error.kind, `${this.client ? "Disconnected" : "Refused"} ${peer}: ${error.message}`);
      this.end(error);
    } else {
      this.#hub.log.repeated("error", "mqtt fault", `Disconnected ${peer} after a fault: ${errorText(error)}`);
      this.end({ reasonCode: Reason.unspecifiedError, message: "internal error" });
    }
  }

  end(goodbye?: Goodbye): void {
    if (this.hasEnded) return;
    const { client } = this;
    this.#state = "ended";
    this.#since = this.#hub.clock.monotonic();
    this.client = undefined;
    this.#reader.discard();
    this.#setPaused(true);
    this.wire.end(goodbye && farewell(this.version, client, goodbye));
    if (client) this.#hub.sessions.leave(client.session, client.will);
    if (this.#peerHasGone) this.#owner.remove(this);
    else this.#hub.sweeper.wakeAt(this.#deadline());
  }

  sweep(now: number): number {
    if (this.#isPaused) this.advance();
    if (this.#isPaused && !this.hasEnded && !this.wire.isClogged) {
      this.#reassure(now);
      return now + RECHECK_MS;
    }
    if (now < this.#deadline()) return this.#deadline();
    if (this.hasEnded) {
      this.transport.destroy();
    } else if (this.client) {
      const text = `silent for 1.5 times its keep-alive of ${this.client.keepAlive / 1000} s`;
      this.fail(new Refusal("keep_alive", Reason.keepAliveTimeout, text)); // [MQTT-3.1.2-22]
    } else {
      this.fail(new Refusal("connect_timeout", Reason.protocolError, "no CONNECT within gateway_connect_timeout"));
    }
    return NEVER;
  }

  /**
   * While we do not read, silence is not the client's fault, and its pings lie unread. So we answer them blind.
   * The write also finds out a peer that has gone.
   */
  #reassure(now: number): void {
    if (!this.client?.keepAlive || now < this.#since + this.client.keepAlive / 2) return;
    this.#since = now;
    this.client.send({ cmd: "pingresp" });
  }

  #read(isLastChance: boolean): Stop {
    try {
      if (this.client) return this.#reader.read(this.client, isLastChance);
      const packet = readConnect(this.#reader.framer);
      if (!packet) return "input";
      this.waitFor(handleConnect(this.#hub, this, packet));
    } catch (error) {
      this.fail(error);
    }
    return "connection";
  }

  #setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused) return;
    const now = this.#hub.clock.monotonic();
    this.#isPaused = isPaused;
    this.#since = now;
    if (isPaused) this.transport.pause();
    else this.transport.resume();
    this.#hub.sweeper.wakeAt(isPaused ? now + RECHECK_MS : this.#deadline());
  }

  #deadline(): number {
    if (this.hasEnded) return this.#since + CLOSING_MS;
    if (!this.client) return this.#since + this.#hub.settings.gateway_connect_timeout;
    return this.#since + (this.client.keepAlive * 1.5 || NEVER);
  }
}
