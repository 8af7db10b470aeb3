const SECTOR = 512;

/** It grows into spare room where it can, since copying a file at each append would be most of a simulation's cost. */
function resized(bytes, size) {
  if (size === bytes.length) return bytes;
  if (size <= bytes.buffer.byteLength) return new Uint8Array(bytes.buffer, 0, size).fill(0, bytes.length);
  const result = new Uint8Array(new ArrayBuffer(2 * size), 0, size);
  result.set(bytes);
  return result;
}

/** A file's bytes as the kernel's cache has them, and as the card does. */
export class Inode {
  cached = new Uint8Array();
  #durable = new Uint8Array();
  #dirty = new Set();

  write(position, bytes) {
    if (position + bytes.length > this.cached.length) this.cached = resized(this.cached, position + bytes.length);
    this.cached.set(bytes, position);
    this.#touch(position, position + bytes.length);
  }

  truncate(size) {
    this.#touch(size, this.cached.length);
    this.cached = resized(this.cached, size);
  }

  sync() {
    this.#writeBack(this.cached.length, () => true);
  }

  /** As on Linux: what could not be written counts as clean, so a second sync succeeds and writes nothing. */
  failSync(random) {
    this.#writeBack(random.pick([this.#durable.length, this.cached.length]), () => random.chance(0.5));
  }

  /** Each unsynced sector and the new size may or may not have reached the card, whatever their order. */
  cutPower(random) {
    const sizes = [this.#durable.length, this.cached.length].sort((a, b) => a - b);
    const share = random.pick([0, 0.5, 1]);
    this.#writeBack(random.pick([...sizes, random.integer(...sizes)]), () => random.chance(share));
    this.cached = this.#durable.slice();
  }

  #touch(from, to) {
    for (let sector = Math.floor(from / SECTOR); from < to && sector * SECTOR < to; sector++) this.#dirty.add(sector);
  }

  #writeBack(size, reaches) {
    this.#durable = resized(this.#durable, size);
    for (const sector of this.#dirty) {
      const [from, to] = [sector * SECTOR, Math.min(size, (sector + 1) * SECTOR)];
      if (from < to && reaches()) this.#durable.fill(0, from, to).set(this.cached.subarray(from, to), from);
    }
    this.#dirty.clear();
  }
}
