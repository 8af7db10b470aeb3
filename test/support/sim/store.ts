/** A keyed store that guarantees no more than the port does: commits survive in order, and surely only once they are synced. */
export class StoreFile {
  #commits = [];
  #synced = 0;
  #spaces = new Map();

  space(name) {
    if (!this.#spaces.has(name)) this.#spaces.set(name, new Map());
    return this.#spaces.get(name);
  }

  get commitCount() {
    return this.#commits.length;
  }

  commit(changes) {
    this.#commits.push(changes);
    for (const { space, key, value } of changes) {
      if (value === undefined) this.space(space).delete(key);
      else this.space(space).set(key, typeof value === "string" ? value : Uint8Array.from(value));
    }
  }

  sync(commitCount) {
    this.#synced = Math.max(this.#synced, commitCount);
  }

  cutPower(random) {
    const kept = this.#commits.slice(0, random.integer(this.#synced, this.#commits.length));
    this.#commits = [];
    this.#spaces.clear();
    for (const changes of kept) this.commit(changes);
    this.#synced = kept.length;
  }
}
