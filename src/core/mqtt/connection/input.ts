import { type Frame, Framer, PUBLISH } from "../../codec/framer.ts";
import { decode } from "../../codec/packets.ts";
import type { BrokerContext } from "../context.ts";
import { handlePacket } from "../handlers/dispatch.ts";
import { deliverWithoutStoring, handlePublish, isRetry, Publish, parsePublish } from "../handlers/publish.ts";
import { memoryCost } from "../routing/publication.ts";
import type { BrokerTotals } from "../services.ts";
import type { MqttClient } from "./client.ts";

const MAX_WAITING_PUBLISHES = 1024;
/** For all connections together. */
const MAX_WAITING_BYTES = 8 * 2 ** 20;
const MAX_OWN_WAITING_BYTES = 4096;

/**
 * Why reading stopped.
 * - input: every whole packet was handled.
 * - room: the next one is a publish, and the queue cannot take it yet.
 * - connection: the connection has closed, or waits for something of its own.
 */
export type StopReason = "input" | "room" | "connection";

/** Handles a client's packets in order, at the pace of the queue. */
export class ConnectionInput {
  readonly framer: Framer;
  readonly #context: BrokerContext;
  readonly #publish = new Publish();
  #waiting: WaitingPublishes | undefined;

  constructor(context: BrokerContext) {
    this.#context = context;
    this.framer = new Framer(context.settings.mqtt_max_message_size);
  }

  get hasWaitingPublishes(): boolean {
    return this.#waiting !== undefined;
  }

  /** With `isFinalRead`, the connection is about to end. It then queues publishes without waiting for a sync. */
  read(client: MqttClient, isFinalRead: boolean): StopReason {
    this.#handleWaiting(client);
    const stop = this.#readPackets(client, isFinalRead);
    this.#publish.release();
    return stop;
  }

  /** The waiting publishes were never acknowledged, so the client will send them again. */
  discard(): void {
    this.framer.clear();
    this.#waiting?.clear();
    this.#waiting = undefined;
  }

  #readPackets(client: MqttClient, isFinalRead: boolean): StopReason {
    const { intake } = this.#context;
    while (client.connection.isReady) {
      const isPublish = (this.framer.firstByte ?? 0) >> 4 === PUBLISH;
      let isBlocked = false;
      if (isPublish && (this.#waiting || !intake.hasRoom())) {
        isBlocked = intake.isBlocked();
        if (!isFinalRead && (!isBlocked || !this.#mayReadWhileBlocked())) return "room";
      }
      const frame = this.framer.next();
      if (!frame) return "input";
      if (!isPublish) handlePacket(client, decode(frame.bytes.subarray(frame.start, frame.end), client.version));
      else if (isBlocked || this.#waiting) this.#handleWhileBlocked(client, frame);
      else handlePublish(client, parsePublish(client, frame, this.#publish));
    }
    return "connection";
  }

  /** Each client may have one small publish waiting, so that its pings are read whatever the others have sent. */
  #mayReadWhileBlocked(): boolean {
    if (this.#waiting) return !this.#waiting.isFull;
    const isSmall = (this.framer.nextPacketBytes ?? 0) <= MAX_OWN_WAITING_BYTES;
    return isSmall || this.#context.totals.waitingBytes < MAX_WAITING_BYTES;
  }

  #handleWaiting(client: MqttClient): void {
    while (this.#waiting && this.#context.intake.hasRoom()) {
      const publish = this.#waiting.take();
      if (this.#waiting.isEmpty) this.#waiting = undefined;
      if (publish) handlePublish(client, publish);
    }
  }

  #handleWhileBlocked(client: MqttClient, frame: Frame): void {
    const publish = parsePublish(client, frame, this.#publish);
    const needsRoom = publish.origin.forbidden || this.#context.intake.stores(publish.topic);
    // Acknowledgements keep their order, so only QoS 0 may overtake the waiting publishes. A QoS 2 retry must
    // overtake them too. If it waited, its PUBREL would be handled first, and it would be stored a second time.
    if ((!needsRoom && (publish.qos === 0 || !this.#waiting)) || isRetry(client, publish)) {
      handlePublish(client, publish);
    } else if (publish.qos === 0) {
      deliverWithoutStoring(client, publish);
    } else {
      this.#waiting ??= new WaitingPublishes(this.#context.totals);
      this.#waiting.add(publish);
    }
  }
}

/** Publishes that wait, unacknowledged, while the queue is blocked, so that the pings behind them can be read. */
class WaitingPublishes {
  readonly #totals: BrokerTotals;
  readonly #publishes: Publish[] = [];

  constructor(totals: BrokerTotals) {
    this.#totals = totals;
  }

  get isFull(): boolean {
    return this.#publishes.length >= MAX_WAITING_PUBLISHES || this.#totals.waitingBytes >= MAX_WAITING_BYTES;
  }

  get isEmpty(): boolean {
    return this.#publishes.length === 0;
  }

  add(publish: Publish): void {
    const copy = publish.copy();
    this.#publishes.push(copy);
    this.#totals.waitingBytes += memoryCost(copy);
  }

  take(): Publish | undefined {
    const publish = this.#publishes.shift();
    if (publish) this.#totals.waitingBytes -= memoryCost(publish);
    return publish;
  }

  clear(): void {
    while (this.take());
  }
}
