/** From `from` up to, but not including, `to`. */
export type Range = readonly [from: number, to: number];

/** A set of sequence numbers, held as sorted ranges that do not touch. */
export class RangeSet {
  #ranges: readonly Range[];

  constructor(ranges: readonly Range[] = []) {
    this.#ranges = ranges;
  }

  /** Never changed in place, so it can be kept or saved. */
  get ranges(): readonly Range[] {
    return this.#ranges;
  }

  get size(): number {
    return this.#ranges.reduce((sum, [from, to]) => sum + to - from, 0);
  }

  /** The lowest member, or Infinity. */
  get first(): number {
    return this.#ranges[0]?.[0] ?? Number.POSITIVE_INFINITY;
  }

  /** One past the highest member, or 0. */
  get end(): number {
    return this.#ranges.at(-1)?.[1] ?? 0;
  }

  has(seq: number): boolean {
    return this.#ranges.some(([from, to]) => seq >= from && seq < to);
  }

  /** Whether every number of the range is a member. */
  covers([from, to]: Range): boolean {
    return this.#ranges.some((range) => range[0] <= from && to <= range[1]);
  }

  /** The first run of members from `seq` on. If there is none, it starts again from the lowest member. */
  runFrom(seq: number): Range | undefined {
    const range = this.#ranges.find(([, to]) => to > seq);
    return range ? [Math.max(range[0], seq), range[1]] : this.#ranges[0];
  }

  /** The lowest run of numbers that are not members. Past the last member it ends at Infinity. */
  firstGap(): Range {
    const [first, second] = this.#ranges;
    if (!first || first[0] > 0) return [0, this.first];
    return [first[1], second?.[0] ?? Number.POSITIVE_INFINITY];
  }

  add([from, to]: Range): void {
    if (from >= to) return;
    const touching = this.#ranges.filter((range) => range[1] >= from && range[0] <= to);
    this.#ranges = [
      ...this.#ranges.filter((range) => range[1] < from),
      [Math.min(from, touching[0]?.[0] ?? from), Math.max(to, touching.at(-1)?.[1] ?? to)],
      ...this.#ranges.filter((range) => range[0] > to),
    ];
  }

  remove([from, to]: Range): void {
    if (from >= to) return;
    this.#ranges = this.#ranges
      .flatMap((range): Range[] => [
        [range[0], Math.min(range[1], from)],
        [Math.max(range[0], to), range[1]],
      ])
      .filter((range) => range[0] < range[1]);
  }
}
