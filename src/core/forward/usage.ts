/** Counts the bytes on every connection to IoTDB by day and by month, as the bill of a metered link does. */
import type { Cancel, Clock, Network } from "../ports.ts";
import type { StateSpace } from "../storage/state.ts";
import type { ForwardContext } from "./options.ts";

const KEY = "usage";
const DAY_MS = 86_400_000;
/**
 * The bytes of pings alone are saved only this often, to limit card wear. Other bytes are saved with the next
 * checkpoint.
 */
const SAVE_MS = 3_600_000;
/** Older periods are kept so that the totals are still there when a wrong clock is corrected. */
const KEPT_PERIODS = 3;
/** A larger change between the wall clock and the monotonic one means that the clock was set. */
const STEP_MS = 60_000;
/** A clock that shows an earlier time has never been set. */
const EARLIEST_TIME = Date.UTC(2024, 0);
/** A projection needs at least this much time, and two sends. */
const MIN_PROJECTION_MS = 60_000;

export interface ByteCounts {
  readonly sentBytes: number;
  readonly receivedBytes: number;
}

/** Days and months are those of the machine's time zone. */
export interface UsageStats {
  readonly today: ByteCounts;
  readonly month: ByteCounts;
  /** Over the data folder's life. */
  readonly total: ByteCounts;
  /** Both ways, by the end of the month, at the month's average rate. Undefined until enough has been counted. */
  readonly projectedMonthBytes: number | undefined;
}

/** A day or a month. */
interface Period {
  readonly start: number;
  readonly end: number;
  /** When its first byte was counted. */
  readonly since: number;
  sentBytes: number;
  receivedBytes: number;
}

interface SavedUsage {
  /** The time of the latest byte. */
  at: number;
  /** The period that was used last comes first. */
  days: Period[];
  months: Period[];
  readonly total: { sentBytes: number; receivedBytes: number };
}

export class UplinkUsage {
  readonly #clock: Clock;
  readonly #space: StateSpace;
  readonly #minProjectionMs: number;
  readonly #usage: SavedUsage;
  readonly #opened: { readonly wall: number; readonly monotonic: number; readonly savedAt: number };
  /** Set while there are bytes to save. */
  #cancelSave: Cancel | undefined;
  #isClosed = false;

  constructor({ runtime: { clock }, settings }: ForwardContext, space: StateSpace) {
    this.#clock = clock;
    this.#space = space;
    this.#minProjectionMs = Math.max(MIN_PROJECTION_MS, 2 * settings.gateway_uplink_interval);
    this.#usage = parseUsage(space.get(KEY));
    this.#opened = { wall: clock.now(), monotonic: clock.monotonic(), savedAt: this.#usage.at };
  }

  add(direction: keyof ByteCounts, bytes: number): void {
    if (this.#isClosed) return;
    const usage = this.#usage;
    usage.at = this.#now();
    usage.days = withPeriodFirst(usage.days, usage.at, dayAround);
    usage.months = withPeriodFirst(usage.months, usage.at, monthAround);
    for (const counts of [usage.days[0], usage.months[0], usage.total]) if (counts) counts[direction] += bytes;
    this.#cancelSave ??= this.#clock.after(SAVE_MS, () => this.save());
  }

  stats(): UsageStats {
    const { days, months, total } = this.#usage;
    const now = this.#now();
    const month = periodAt(months, now);
    const hasEnough = month && now - month.since >= this.#minProjectionMs;
    const share = hasEnough ? (now - month.since) / (month.end - month.since) : undefined;
    return {
      today: countsOf(periodAt(days, now)),
      month: countsOf(month),
      total: countsOf(total),
      projectedMonthBytes: month && share ? Math.round((month.sentBytes + month.receivedBytes) / share) : undefined,
    };
  }

  /** Hands the totals to the state, which writes them with its next save. */
  save(): void {
    if (!this.#cancelSave) return;
    this.#cancelSave();
    this.#cancelSave = undefined;
    this.#space.put(KEY, JSON.stringify(this.#usage));
  }

  close(): void {
    this.save();
    this.#isClosed = true;
  }

  /**
   * A board with no battery boots in the past. So time goes on from the saved one, until the clock has passed it or
   * is set. A clock that is still behind after a day is taken as correct, since the saved time may be the wrong one.
   */
  #now(): number {
    const wall = this.#clock.now();
    const elapsed = this.#clock.monotonic() - this.#opened.monotonic;
    const wasSet = Math.abs(wall - this.#opened.wall - elapsed) > STEP_MS;
    if (wall < EARLIEST_TIME) return Math.round(Math.max(wall, this.#opened.savedAt + elapsed, this.#usage.at));
    return Math.round(wasSet || elapsed > DAY_MS ? wall : Math.max(wall, this.#opened.savedAt + elapsed));
  }
}

/** The same network, with the bytes of its outgoing connections counted. They are counted before TLS. */
export function countingNetwork(network: Network, count: UplinkUsage["add"]): Network {
  const connect: Network["connect"] = async (options, handler) => {
    const transport = await network.connect(options, {
      data(bytes) {
        count("receivedBytes", bytes.length);
        handler.data(bytes);
      },
      drain: () => handler.drain(),
      close: (error) => handler.close(error),
    });
    return {
      remoteAddress: transport.remoteAddress,
      write(bytes) {
        count("sentBytes", bytes.length);
        return transport.write(bytes);
      },
      pause: () => transport.pause(),
      resume: () => transport.resume(),
      end: () => transport.end(),
      destroy: () => transport.destroy(),
    };
  };
  return { ...network, connect };
}

/** Damaged totals start again from zero. */
function parseUsage(record: unknown): SavedUsage {
  try {
    const saved = JSON.parse(String(record)) as SavedUsage;
    const numbers = [...saved.days, ...saved.months].flatMap(({ start, end, since }) => [start, end, since]);
    const counts = [...saved.days, ...saved.months, saved.total].flatMap((one) => [one.sentBytes, one.receivedBytes]);
    if ([saved.at, ...numbers, ...counts].every(Number.isFinite)) return saved;
  } catch {}
  return { at: 0, days: [], months: [], total: { sentBytes: 0, receivedBytes: 0 } };
}

function countsOf(counts: ByteCounts | undefined): ByteCounts {
  return { sentBytes: counts?.sentBytes ?? 0, receivedBytes: counts?.receivedBytes ?? 0 };
}

function periodAt(periods: readonly Period[], time: number): Period | undefined {
  return periods.find(({ start, end }) => time >= start && time < end);
}

function withPeriodFirst(periods: Period[], time: number, around: (date: Date) => [Date, Date]): Period[] {
  let period = periodAt(periods, time);
  if (period && period === periods[0]) return periods;
  const [start, end] = around(new Date(time));
  period ??= { start: start.getTime(), end: end.getTime(), since: time, sentBytes: 0, receivedBytes: 0 };
  return [period, ...periods.filter((other) => other !== period)].slice(0, KEPT_PERIODS);
}

function dayAround(date: Date): [Date, Date] {
  const [year, month, day] = [date.getFullYear(), date.getMonth(), date.getDate()];
  return [new Date(year, month, day), new Date(year, month, day + 1)];
}

function monthAround(date: Date): [Date, Date] {
  const [year, month] = [date.getFullYear(), date.getMonth()];
  return [new Date(year, month), new Date(year, month + 1)];
}
