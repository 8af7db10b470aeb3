/** The first bytes of the packets that answer a publish. */
const ACK_HEADERS = { puback: 0x40, pubrec: 0x50, pubrel: 0x62, pubcomp: 0x70 } as const;
const MIN_BYTES = 32;
/** Each connection has a list, so a large one is not kept. */
const MAX_KEPT_BYTES = 1024;

export type AckName = keyof typeof ACK_HEADERS;

/** Encoded acknowledgements that are sent together. */
export class AckList {
  #bytes = new Uint8Array(MIN_BYTES);
  #length = 0;

  get isEmpty(): boolean {
    return this.#length === 0;
  }

  /** A successful acknowledgement is the same four bytes in every version. */
  add(name: AckName, id: number): void {
    const at = this.#reserve(4);
    const bytes = this.#bytes;
    bytes[at] = ACK_HEADERS[name];
    bytes[at + 1] = 2;
    bytes[at + 2] = id >> 8;
    bytes[at + 3] = id & 0xff;
  }

  addEncoded(packet: Uint8Array): void {
    const at = this.#reserve(packet.length);
    this.#bytes.set(packet, at);
  }

  /** Empties the list. */
  take(): Uint8Array {
    const taken = this.#bytes.slice(0, this.#length);
    if (this.#bytes.length > MAX_KEPT_BYTES) this.#bytes = new Uint8Array(MIN_BYTES);
    this.#length = 0;
    return taken;
  }

  #reserve(size: number): number {
    const at = this.#length;
    this.#length += size;
    if (this.#length > this.#bytes.length) {
      const larger = new Uint8Array(2 * this.#length);
      larger.set(this.#bytes);
      this.#bytes = larger;
    }
    return at;
  }
}
