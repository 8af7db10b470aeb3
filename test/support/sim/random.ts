/** The only source of chance in a simulation (SplitMix32), so that a seed replays exactly. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed + 1, 0x85ebca6b);
  }

  /** In [0, 1). */
  next() {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  }

  chance(probability) {
    return this.next() < probability;
  }

  /** Both ends included. */
  integer(min, max) {
    return min + Math.floor(this.next() * (max - min + 1));
  }

  /** Mostly short and sometimes long, as delays are. */
  span(min, max) {
    return min * (max / min) ** this.next();
  }

  pick(options) {
    return options[this.integer(0, options.length - 1)];
  }

  bytes(length) {
    const bytes = new Uint8Array(length);
    for (let index = 0; index < length; index++) bytes[index] = this.next() * 256;
    return bytes;
  }
}
