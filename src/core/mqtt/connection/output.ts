import { Buffer } from "node:buffer";
import { AckList, type AckName } from "../../codec/acks.ts";
import type { Transport } from "../../ports.ts";
import type { BrokerServices } from "../services.ts";

/** Output is gathered up to this size, or until the I/O that is ready has been handled. */
const GATHER_BYTES = 64 * 1024;
/** How much may be written to a peer that is not reading, before we stop reading from it. */
const MAX_UNREAD_BYTES = 64 * 1024;
/** How much memory acknowledgements may take while they wait. It is reached only if the disk has stopped. */
const MAX_PENDING_ACK_BYTES = 2 ** 20;
const BATCH_OVERHEAD_BYTES = 128;

/** A connection's output. It joins packets into few writes, and sends acknowledgements only after a sync. */
export class ConnectionOutput {
  readonly #services: BrokerServices;
  readonly #transport: Transport;
  #gathered: Uint8Array[] = [];
  #gatheredBytes = 0;
  #flushDue = false;
  readonly #acks = new AckList();
  #pendingAckBytes = 0;
  #congested = false;
  #unreadBytes = 0;
  #ending: { lastPacket: Uint8Array | undefined; isAbrupt: boolean } | undefined;

  constructor(services: BrokerServices, transport: Transport) {
    this.#services = services;
    this.#transport = transport;
  }

  /** Whether to send it messages. Replies are sent regardless. */
  get isWritable(): boolean {
    return !this.#congested && !this.#ending;
  }

  /** Whether replies are piling up because the peer does not read them. */
  get hasTooMuchUnread(): boolean {
    return this.#unreadBytes > MAX_UNREAD_BYTES;
  }

  /** Whether acknowledgements are piling up because nothing gets synced. */
  get hasTooManyPendingAcks(): boolean {
    return this.#pendingAckBytes > MAX_PENDING_ACK_BYTES;
  }

  send(bytes: Uint8Array): void {
    this.#gather(bytes);
    if (this.#flushDue) return;
    this.#flushDue = true;
    this.#services.clock.soon(() => {
      this.#flushDue = false;
      this.#flush();
    });
  }

  ack(name: AckName, id: number): void {
    this.#acks.add(name, id);
  }

  /** An encoded acknowledgement, which keeps its place among the others [MQTT-4.6.0-2]. */
  ackWith(bytes: Uint8Array): void {
    this.#acks.addEncoded(bytes);
  }

  /** Sends the acknowledgements so far, once all that they answer is on disk. */
  sendAcksAfterSync(): void {
    if (this.#acks.isEmpty) return;
    const acks = this.#acks.take();
    const cost = acks.length + BATCH_OVERHEAD_BYTES;
    this.#pendingAckBytes += cost;
    this.#services.intake.afterSync(() => {
      this.#pendingAckBytes -= cost;
      this.#gather(acks);
      // The client waits for these, so they go out ahead of other work, in one write for each sync.
      // While others are pending, the same sync may cover them too.
      if (this.#pendingAckBytes === 0) this.#flush();
      else if (this.#gathered.length === 1) queueMicrotask(() => this.#flush());
      this.#finish();
    });
  }

  drained(): void {
    this.#congested = false;
    this.#unreadBytes = 0;
  }

  /** Closes after the acknowledgements that wait for a sync, and a last packet. An abrupt end reads no more input. */
  end(lastPacket: Uint8Array | undefined, isAbrupt: boolean): void {
    this.sendAcksAfterSync();
    this.#ending = { lastPacket, isAbrupt };
    this.#finish();
  }

  #gather(bytes: Uint8Array): void {
    this.#gathered.push(bytes);
    this.#gatheredBytes += bytes.length;
    if (this.#gatheredBytes >= GATHER_BYTES) this.#flush();
  }

  #finish(): void {
    if (!this.#ending || this.#pendingAckBytes > 0) return;
    if (this.#ending.lastPacket) this.#gathered.push(this.#ending.lastPacket);
    this.#flush();
    if (this.#ending.isAbrupt) this.#transport.destroy();
    else this.#transport.end();
  }

  #flush(): void {
    const [first, second] = this.#gathered;
    if (!first) return;
    const bytes = second ? Buffer.concat(this.#gathered) : first;
    this.#gathered = [];
    this.#gatheredBytes = 0;
    if (this.#congested) this.#unreadBytes += bytes.length;
    if (!this.#transport.write(bytes)) this.#congested = true;
  }
}
