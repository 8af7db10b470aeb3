import { BoundedMap } from "../util/bounded-map.ts";

const DAY_MS = 86_400_000;

/** A time zone, from the runtime's own database. */
export class Zone {
  readonly #format: Intl.DateTimeFormat;
  /** Asking Intl costs microseconds, and the offset seldom changes. */
  readonly #offsetByDay = new BoundedMap<number, number>(1024);

  /** Takes an IANA name or an offset, or nothing for this machine's zone. Throws RangeError for an unknown one. */
  constructor(name?: string) {
    this.#format = new Intl.DateTimeFormat("en-US", { timeZone: name, timeZoneName: "longOffset" });
  }

  /**
   * The instant at which the zone's clocks show `wall`, given as milliseconds as if it were UTC.
   * A time that the clocks skip is read as if they had not changed yet. One that they show twice is the earlier,
   * unless it is about the later one `now`, so that a live device's two hours do not overwrite each other.
   */
  instant(wall: number, now = Number.NEGATIVE_INFINITY): number {
    const day = Math.floor(wall / DAY_MS);
    const [before, after] = [this.#offsetOnDay(day - 1), this.#offsetOnDay(day + 2)];
    if (before === after) return wall - before;
    const [early, late] = [wall - before, wall - after];
    if (this.#offsetAt(late) !== after) return early;
    return this.#offsetAt(early) !== before || Math.abs(now - late) < (late - early) / 2 ? late : early;
  }

  #offsetOnDay(day: number): number {
    const offset = this.#offsetByDay.get(day) ?? this.#offsetAt(day * DAY_MS);
    this.#offsetByDay.set(day, offset);
    return offset;
  }

  #offsetAt(instant: number): number {
    return offsetMillis(this.#format.format(instant).split("GMT")[1] ?? "");
  }
}

/** Reads `+02:00`, `-0330` or `+02`. Anything else, such as `Z`, is UTC. */
export function offsetMillis(text: string): number {
  const [, sign, hours = 0, minutes = 0, seconds = 0] = /^([+-])(\d\d):?(\d\d)?:?(\d\d)?$/.exec(text) ?? [];
  return (sign === "-" ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}
