import type { Message, MessageOrigin } from "../../../model/message.ts";
import type { StateSpace } from "../../../storage/state.ts";
import { Catalog, catalogText } from "./catalog.ts";
import { decodePayload, parseTopic } from "./decode.ts";

/** The limits, in characters, for all births and for those that are cached in parsed form. A metric takes about 40. */
const MAX_WEIGHT = 8 * 2 ** 20;
const MAX_PARSED_WEIGHT = 2 * 2 ** 20;
const BIRTH_WEIGHT = 200;
/** How many of an owner's births are kept when no queued message needs them, since a replayed reject may. */
const SPARE_BIRTHS = 3;
/** Marks where births were deleted, so that their messages are not read with a later birth. */
const FORGOTTEN = "";

interface Birth {
  /** `group/node` or `group/node/device`. */
  readonly owner: string;
  readonly seq: number;
  readonly text: string;
}

const keyOf = ({ seq, owner }: Birth): string => `${seq}/${owner}`;
const weightOf = ({ owner, text }: Birth): number => BIRTH_WEIGHT + owner.length + text.length;

/**
 * The births of each node and device, by their place in the queue. A data message is read by the birth before it,
 * in whatever order and however long after that the two are forwarded.
 */
export class Births {
  readonly #space: StateSpace | undefined;
  /** Oldest first. The owner whose births changed last comes last. */
  readonly #byOwner = new Map<string, Birth[]>();
  /** The owners that have more births than they need. */
  readonly #withSurplus = new Set<string>();
  readonly #parsed = new Map<Birth, Catalog>();
  #weight = 0;
  #parsedWeight = 0;
  #queueStart = 0;

  constructor(space?: StateSpace, queueEnd = Number.POSITIVE_INFINITY) {
    this.#space = space;
    const saved = (space?.entries() ?? []).map(([key, text]): Birth => {
      return { seq: Number.parseInt(key, 10), owner: key.slice(key.indexOf("/") + 1), text: String(text) };
    });
    for (const birth of saved.sort((a, b) => a.seq - b.seq)) {
      // Its message was lost before a sync, and another will get that number.
      if (birth.seq >= queueEnd) space?.delete(keyOf(birth), "before-ack");
      else this.#insert(birth);
    }
  }

  /** Remembers a message if it is a birth that changes something. Noting one twice does no harm. */
  note({ topic }: MessageOrigin, payload: Uint8Array, seq: number): void {
    const parsed = topic.includes("BIRTH/") ? parseTopic(topic) : undefined;
    if (parsed?.kind !== "BIRTH") return;
    const birth = { owner: parsed.levels.join("/"), seq, text: textOf(payload) };
    const before = this.#byOwner.get(birth.owner)?.findLast((known) => known.seq <= seq);
    if (before && (before.text === birth.text || before.text === FORGOTTEN || before.seq === seq)) return;
    this.#insert(birth);
    this.#space?.put(keyOf(birth), birth.text, "before-ack");
    if (this.#weight > MAX_WEIGHT) this.#makeRoom();
  }

  /** The catalog in force when a message first arrived. A reject that had none is replayed with the next. */
  catalogFor(owner: string, { seq, replayOf }: Pick<Message, "seq" | "replayOf">): Catalog | undefined {
    const births = this.#byOwner.get(owner) ?? [];
    const inForce = births.findLast((birth) => birth.seq <= (replayOf ?? seq));
    return this.#catalogOf(inForce ?? (replayOf === undefined ? undefined : births[0]));
  }

  /** For a replayed reject, the catalog after the one in force: a node may send a metric before it announces it. */
  laterCatalogFor(owner: string, { replayOf }: Pick<Message, "replayOf">): Catalog | undefined {
    if (replayOf === undefined) return undefined;
    const births = this.#byOwner.get(owner) ?? [];
    const next = births.findIndex((birth) => birth.seq > replayOf);
    return births[next - 1]?.text === FORGOTTEN ? undefined : this.#catalogOf(births[next]);
  }

  /** Deletes the births that are no longer needed, now that the queue starts at `seq`. */
  forgetBelow(seq: number): void {
    if (seq === this.#queueStart) return;
    this.#queueStart = seq;
    for (const owner of this.#withSurplus) {
      const births = this.#byOwner.get(owner) ?? [];
      this.#forgetOldest(births, births.findLastIndex((birth) => birth.seq <= seq) - SPARE_BIRTHS);
      if (births.length <= SPARE_BIRTHS + 2) this.#withSurplus.delete(owner);
    }
  }

  #catalogOf(birth: Birth | undefined): Catalog | undefined {
    if (!birth || birth.text === FORGOTTEN) return undefined;
    const known = this.#parsed.get(birth);
    if (known) return known;
    this.#parsedWeight += weightOf(birth);
    if (this.#parsedWeight > MAX_PARSED_WEIGHT) {
      this.#parsed.clear();
      this.#parsedWeight = weightOf(birth);
    }
    const catalog = new Catalog(birth.text);
    this.#parsed.set(birth, catalog);
    return catalog;
  }

  #insert(birth: Birth): void {
    const births = this.#byOwner.get(birth.owner) ?? [];
    births.splice(births.findLastIndex(({ seq }) => seq < birth.seq) + 1, 0, birth);
    this.#byOwner.delete(birth.owner);
    this.#byOwner.set(birth.owner, births);
    if (births.length > SPARE_BIRTHS + 1) this.#withSurplus.add(birth.owner);
    this.#weight += weightOf(birth);
  }

  /** Leaves one FORGOTTEN mark in place of all the births that it deletes. */
  #forgetOldest(births: Birth[], count: number): void {
    const [first] = births;
    if (!first || count <= (first.text === FORGOTTEN ? 1 : 0)) return;
    const mark = { ...first, text: FORGOTTEN };
    for (const birth of births.splice(0, count, mark)) this.#drop(birth);
    this.#space?.put(keyOf(mark), FORGOTTEN);
    this.#weight += weightOf(mark);
  }

  #drop(birth: Birth): void {
    this.#space?.delete(keyOf(birth));
    this.#weight -= weightOf(birth);
  }

  /** Replaced births go first, then whole owners. It frees a tenth, so that it seldom runs. */
  #makeRoom(): void {
    const isFull = (): boolean => this.#weight > 0.9 * MAX_WEIGHT;
    const longestFirst = [...this.#byOwner.values()].sort((a, b) => b.length - a.length);
    for (const births of longestFirst) if (isFull()) this.#forgetOldest(births, births.length - 1);
    for (const [owner, births] of this.#byOwner) {
      if (!isFull()) return;
      for (const birth of births) this.#drop(birth);
      this.#byOwner.delete(owner);
      this.#withSurplus.delete(owner);
    }
  }
}

/** A birth that cannot be read still ends the one before it. The formatter says what is wrong with it. */
function textOf(payload: Uint8Array): string {
  try {
    const text = catalogText(decodePayload(payload).metrics);
    return text.length > MAX_PARSED_WEIGHT ? catalogText([]) : text;
  } catch {
    return catalogText([]);
  }
}
