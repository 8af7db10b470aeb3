/**
 * Bounds the memory of packets that have arrived in part.
 *
 * Half of the budget is for reservations. A large packet reserves its whole size before more of it is read, so a
 * packet that has started can always finish. Without a reservation, its connection is paused until one is free.
 *
 * The other half is for what was read without a reservation: small packets, CONNECTs, and the first chunk of each
 * packet that waits. Pausing cannot limit these, so when that half is full, the one that has stalled longest is closed.
 */
import type { Framer } from "../../codec/framer.ts";
import { Reason } from "../../codec/reasons.ts";
import { NEVER } from "../deadlines.ts";
import { ClientRefusal } from "../refusals.ts";
import type { BrokerServices } from "../services.ts";

/** A packet up to this size never waits for a reservation. */
const SMALL_PACKET_BYTES = 64 * 1024;
/** A paused TLS socket keeps about this much that it has already read, so a waiting packet counts for no less. */
const READ_AHEAD_BYTES = 64 * 1024;
/** A packet makes progress each time that this much more of it has arrived. */
const PROGRESS_BYTES = 1024;
/** While other packets wait, a reservation is kept for this long without progress. */
const BUSY_TIMEOUT_MS = 5000;

export interface PartialPacketReader {
  /** Reads on, since its packet now has a reservation. */
  advance(): void;
  fail(error: ClientRefusal): void;
}

interface PartialPacket {
  /** The framer's count of packets, which tells this packet from the connection's next one. */
  readonly number: number;
  reservedBytes: number;
  unreservedBytes: number;
  progressBytes: number;
  progressAt: number;
}

export class PartialPackets {
  readonly #services: BrokerServices;
  readonly #halfBudget: number;
  readonly #packets = new Map<PartialPacketReader, PartialPacket>();
  /** The size of each packet that waits for a reservation, oldest first. */
  readonly #waiting = new Map<PartialPacketReader, number>();
  #reservedBytes = 0;
  #unreservedBytes = 0;
  /** Of packets that were given up since the last garbage collection. */
  #droppedBytes = 0;
  #servesNewestNext = true;
  #isServingDue = false;

  constructor(services: BrokerServices) {
    this.#services = services;
    this.#halfBudget = services.settings.gateway_partial_packets_max_size / 2;
  }

  /**
   * Counts what a connection's framer holds, after its whole packets were handled. False if it must stop reading.
   * This can close any connection, also the caller.
   */
  update(reader: PartialPacketReader, framer: Framer, isLoggedIn: boolean): boolean {
    const isPartial = framer.hasPartialPacket;
    let packet = this.#packets.get(reader);
    if (packet && (!isPartial || packet.number !== framer.packetCount)) packet = void this.remove(reader);
    if (!isPartial) return true;

    framer.compact();
    packet ??= this.#add(reader, framer.packetCount);
    if (framer.unreadBytes >= packet.progressBytes + PROGRESS_BYTES) {
      packet.progressBytes = framer.unreadBytes;
      packet.progressAt = this.#services.clock.monotonic();
    }
    if (packet.reservedBytes > 0) return true;

    // A client that has not logged in gets no reservation, so it cannot make a device wait.
    const size = framer.nextPacketBytes ?? 0;
    const isLarge = isLoggedIn && size > SMALL_PACKET_BYTES;
    if (isLarge && this.#waiting.size === 0 && this.#canReserve(size)) {
      this.#reserve(packet, size);
      return true;
    }
    if (isLarge) this.#wait(reader, size);
    this.#setUnreserved(packet, Math.max(framer.unreadBytes, isLarge ? READ_AHEAD_BYTES : 0));
    while (this.#unreservedBytes > this.#halfBudget) this.#closeLongestStalled();
    return !isLarge;
  }

  /** The broker itself has paused the connection, so the time until now does not count against its packet. */
  restartDeadline(reader: PartialPacketReader, now: number): void {
    const packet = this.#packets.get(reader);
    if (packet) packet.progressAt = now;
  }

  remove(reader: PartialPacketReader): void {
    const packet = this.#packets.get(reader);
    if (!packet) return;
    this.#packets.delete(reader);
    const wasWaiting = this.#waiting.delete(reader);
    this.#unreservedBytes -= packet.unreservedBytes;
    this.#reservedBytes -= packet.reservedBytes;
    if (wasWaiting || packet.reservedBytes > 0) this.#serveWaitingSoon();
  }

  checkDeadlines(now: number): number {
    const { gateway_partial_packet_timeout: timeout } = this.#services.settings;
    const reservedTimeout = this.#waiting.size > 0 ? Math.min(timeout, BUSY_TIMEOUT_MS) : timeout;
    let next = NEVER;
    for (const [reader, { reservedBytes, progressAt }] of this.#packets) {
      if (this.#waiting.has(reader)) continue;
      const allowed = reservedBytes > 0 ? reservedTimeout : timeout;
      if (now < progressAt + allowed) {
        next = Math.min(next, progressAt + allowed);
        continue;
      }
      const limit = allowed < timeout ? "other clients wait for its memory" : "that is gateway_partial_packet_timeout";
      const text = `it has stalled in the middle of a packet for ${allowed / 1000} s, and ${limit}`;
      this.#close(reader, new ClientRefusal("partial_packet_timeout", Reason.quotaExceeded, text));
    }
    return next;
  }

  #add(reader: PartialPacketReader, number: number): PartialPacket {
    const { clock, timer, settings } = this.#services;
    const packet = { number, reservedBytes: 0, unreservedBytes: 0, progressBytes: 0, progressAt: clock.monotonic() };
    this.#packets.set(reader, packet);
    timer.wakeAt(packet.progressAt + settings.gateway_partial_packet_timeout);
    return packet;
  }

  /** A packet that is larger than the budget is read when it is the only one. */
  #canReserve(size: number): boolean {
    return this.#reservedBytes === 0 || this.#reservedBytes + size <= this.#halfBudget;
  }

  #reserve(packet: PartialPacket, size: number): void {
    this.#setUnreserved(packet, 0);
    packet.reservedBytes = size;
    packet.progressAt = this.#services.clock.monotonic();
    this.#reservedBytes += size;
  }

  #setUnreserved(packet: PartialPacket, bytes: number): void {
    this.#unreservedBytes += bytes - packet.unreservedBytes;
    packet.unreservedBytes = bytes;
  }

  #wait(reader: PartialPacketReader, size: number): void {
    // The reservations have a shorter deadline from now on.
    if (this.#waiting.size === 0) this.#services.timer.wakeAt(0);
    this.#waiting.set(reader, size);
  }

  /** Later, because the connection that has freed the memory is still in the middle of its own read. */
  #serveWaitingSoon(): void {
    if (this.#isServingDue || this.#waiting.size === 0) return;
    this.#isServingDue = true;
    this.#services.clock.soon(() => {
      this.#isServingDue = false;
      this.#serveWaiting();
    });
  }

  /** Alternates between the oldest and the newest. So no packet waits for ever, or behind many that have stalled. */
  #serveWaiting(): void {
    const waiting = [...this.#waiting];
    while (waiting.length > 0) {
      const [reader, size = 0] = (this.#servesNewestNext ? waiting.pop() : waiting.shift()) ?? [];
      const packet = reader && this.#packets.get(reader);
      if (!this.#canReserve(size)) return;
      if (!packet || !this.#waiting.delete(reader)) continue;
      this.#servesNewestNext = !this.#servesNewestNext;
      this.#reserve(packet, size);
      reader.advance();
    }
  }

  /** Packets far below the average size stay open, since closing them would free little. */
  #closeLongestStalled(): void {
    const minBytes = this.#unreservedBytes / this.#packets.size / 2;
    let chosen: PartialPacketReader | undefined;
    let earliest = NEVER;
    for (const [reader, { unreservedBytes, progressAt }] of this.#packets) {
      if (unreservedBytes >= minBytes && progressAt < earliest) [chosen, earliest] = [reader, progressAt];
    }
    const text = "too many clients are in the middle of a packet: gateway_partial_packets_max_size is reached";
    if (chosen) this.#close(chosen, new ClientRefusal("partial_packets_size", Reason.quotaExceeded, text));
  }

  #close(reader: PartialPacketReader, refusal: ClientRefusal): void {
    this.#droppedBytes += Math.max(this.#packets.get(reader)?.progressBytes ?? 0, READ_AHEAD_BYTES);
    this.remove(reader);
    reader.fail(refusal);
    if (this.#droppedBytes < this.#halfBudget) return;
    this.#droppedBytes = 0;
    this.#services.collectGarbage?.();
  }
}
