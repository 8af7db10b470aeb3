/**
 * Reads a payload without parsing it. A skeleton is an earlier payload with its values marked: after `{"t":21.5}`,
 * the payload `{"t":22}` matches the skeleton `{"t":…}`, and only the 22 has to be read.
 *
 * - If the values are plain, and the sender and the names are those of an earlier payload, the new rows go where the
 *   pipeline put the earlier ones.
 * - Otherwise, if the payload is one flat record, the pipeline gets its values and skips the decoding.
 *
 * This is only a cache, and never changes a result. It works for each format that has `findSpans`.
 * learn-payloads.ts fills it.
 */
import type { Message, MessageOrigin } from "../../model/message.ts";
import type { Row } from "../../model/row.ts";
import { CompactMap } from "../../util/compact-map.ts";
import type { TwoKeyMap } from "../../util/two-key-map.ts";
import type { FormatContext } from "../formats/contract.ts";
import { type Scalar, scalarText, Unquoted } from "../formats/document.ts";
import type { Skeleton } from "../formats/skeleton.ts";
import type { Route } from "../routes/route.ts";
import type { RecordLayout } from "./fields.ts";
import {
  fillOnlyRow,
  type KnownRows,
  type ReadPayload,
  type RowToFill,
  rowsLike,
  type SenderRows,
} from "./known-rows.ts";
import type { PlanCache, RecordPlan } from "./plan.ts";

const MAX_SKELETONS_PER_ROUTE = 16;

/** A payload of one flat record, whose scalars have just been read. */
export interface FlatPayload {
  readonly plan: RecordPlan;
  readonly scalars: readonly Scalar[];
}

export interface KnownPayload extends ReadPayload {
  readonly skeleton: Skeleton;
  /** Those of the payload that was matched last. */
  readonly scalars: Scalar[];
  /** Only for a payload that is one flat record. */
  readonly plan: RecordPlan | undefined;
  /** Undefined for a row format. */
  readonly layout: RecordLayout | undefined;
  /** The places of the scalars that may decide where a row goes, or whether it is kept. */
  readonly keys: readonly number[];
  /** The place of the only key, if it can change. A sender usually repeats it, and comparing is quicker than decoding. */
  readonly onlyKey: number | undefined;
  /** By sender, and then by the text of the keys. */
  readonly rows: TwoKeyMap<SenderRows>;
  /** The rows that were remembered last, which the next sender is likely to share. */
  latest: KnownRows | undefined;
}

/** The skeletons of one route. */
class RouteSkeletons {
  /** Those of one record. The one that matched last comes first. */
  readonly singles: KnownPayload[] = [];
  /** A list of another length only fails to match near its end, so a topic's payload is tried with just one of these. */
  readonly listsByTopic = new CompactMap<KnownPayload>();
  latestList: KnownPayload | undefined;
  #lastOrigin: MessageOrigin | undefined;

  match({ payload, origin }: Message, route: Route): KnownPayload | undefined {
    const { singles } = this;
    const latest = singles[0];
    if (origin !== this.#lastOrigin && latest?.onlyKey !== undefined) {
      latest.scalars[latest.onlyKey] =
        latest.rows.getOnly(senderOf(origin, route), senderHash(origin, route))?.key ?? null;
    }
    this.#lastOrigin = origin;
    for (let index = 0; index < singles.length; index++) {
      const known = singles[index] as KnownPayload;
      if (!known.skeleton.read(payload, known.scalars)) continue;
      if (known.layout?.kind === "scalar" && !isNumber(known.scalars[0])) continue;
      for (; index > 0; index--) singles[index] = singles[index - 1] as KnownPayload;
      singles[0] = known;
      return known;
    }
    const list = this.latestList && (this.listsByTopic.get(origin.topic, origin.topicHash) ?? this.latestList);
    return list?.skeleton.read(payload, list.scalars) ? list : undefined;
  }

  addSingle(known: KnownPayload | undefined): KnownPayload | undefined {
    if (known && this.singles.unshift(known) > MAX_SKELETONS_PER_ROUTE) this.singles.pop();
    return known;
  }
}

export class FastPath {
  readonly #cache: PlanCache;
  readonly #byRoute = new Map<Route, RouteSkeletons>();
  /** The last message that matched a skeleton, but still needs the pipeline. */
  #matched: { readonly message: Message; readonly known: KnownPayload } | undefined;
  #generation = 0;
  /** How many messages it has left to the pipeline. */
  misses = 0;

  constructor(cache: PlanCache) {
    this.#cache = cache;
  }

  /** Finished rows, or the scalars of a flat payload. Undefined if the message has to be parsed. */
  read(message: Message, route: Route, context: FormatContext): Row | Row[] | FlatPayload | undefined {
    const known = this.#match(message, route);
    const earlier = known && earlierRows(known, message);
    const rows = earlier && rowsLike(earlier, known, message, context);
    if (rows) return rows;
    this.misses++;
    this.#matched = known && { message, known };
    return known?.plan && (known as FlatPayload);
  }

  /** As `read`, for the row's message, but only if that gives one finished row. Returns whether it has filled the row. */
  readInto(row: RowToFill, route: Route, context: FormatContext): boolean {
    const known = this.#match(row.message, route);
    const earlier = known && earlierRows(known, row.message);
    return earlier !== undefined && fillOnlyRow(row, earlier, known as KnownPayload, context);
  }

  skeletonsOf(route: Route): RouteSkeletons {
    const skeletons = this.#byRoute.get(route) ?? new RouteSkeletons();
    this.#byRoute.set(route, skeletons);
    return skeletons;
  }

  /** The skeleton that the message has just matched in `read`. */
  matchOf(message: Message): KnownPayload | undefined {
    return this.#matched?.message === message ? this.#matched.known : undefined;
  }

  #match(message: Message, route: Route): KnownPayload | undefined {
    if (this.#generation !== this.#cache.generation) {
      this.#generation = this.#cache.generation;
      this.#byRoute.clear();
    }
    return this.#byRoute.get(route)?.match(message, route);
  }
}

function earlierRows(known: KnownPayload, { origin, replayOf }: Message): SenderRows | undefined {
  // A replay is asked for because something has changed, so it is not sent where earlier messages went.
  if (replayOf !== undefined) return undefined;
  return known.rows.get(senderOf(origin, known.route), keyOf(known), senderHash(origin, known.route));
}

/** Text in quotes may be a whole document, and a bare `true` keeps its spelling, so only a number is read bare. */
export function isNumber(scalar: Scalar | undefined): boolean {
  return typeof scalar === "number" || scalar instanceof Unquoted;
}

/** Everything apart from the payload that can decide where a row goes. */
export function senderOf({ topic, clientId, username }: MessageOrigin, route: Route): string {
  return route.usesLogin ? `${topic}\0${clientId}\0${username}` : topic;
}

function senderHash({ topicHash }: MessageOrigin, route: Route): number | undefined {
  return route.usesLogin ? undefined : topicHash;
}

/** A skeleton reads no text with control characters, so those can stand between the keys, and for null. */
export function keyOf({ keys, scalars }: KnownPayload): string {
  let key = "";
  for (let position = 0; position < keys.length; position++) {
    const text = scalarText(scalars[keys[position] as number]) ?? "\x01";
    key = position === 0 ? text : `${key}\0${text}`;
  }
  return key;
}
