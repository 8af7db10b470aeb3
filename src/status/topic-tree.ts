/** The page's list of topics. Only the rows that are on show are worked out and sent, however many topics there are. */
import type { Inspector } from "../core/gateway/inspector.ts";
import { topicMatches } from "../core/model/topics.ts";
import type { Clock } from "../core/ports.ts";
import type { TopicEntry } from "../core/topics/topic.ts";
import { agoText, counted, incompleteText, numberText } from "./format.ts";
import { hexOf, shownText, textOf } from "./shown.ts";

const MAX_ROWS = 300;
const MAX_CHILDREN = 100;
/** How many topics with a problem are listed above the tree. */
const MAX_PROBLEMS_FIRST = 8;
/** A tree of up to this many topics starts with every branch open. */
const MAX_OPEN_TOPICS = 40;
const PREVIEW_LENGTH = 80;
/** To search series, payloads must be mapped, so this is done only for the newest topics, and not at each request. */
const MAX_SERIES_SEARCH_TOPICS = 2000;
const SERIES_SEARCH_LIFETIME_MS = 20_000;

export interface TreeQuery {
  readonly search: string;
  readonly show: "all" | "problems" | "newest";
  /** The branches that the user has opened and closed. */
  readonly opened: ReadonlySet<string>;
  readonly closed: ReadonlySet<string>;
}

export interface TopicRow {
  readonly kind: "topic" | "branch" | "heading" | "note";
  /** Unique in the list. */
  readonly key: string;
  /** A topic, or a branch's prefix with its last slash. */
  readonly path: string;
  readonly name: string;
  readonly depth: number;
  readonly isOpen?: boolean;
  readonly problem?: string | undefined;
  /** The start of the latest payload, or a branch's size. */
  readonly preview?: string;
  readonly age?: string;
}

export interface TreeView {
  readonly rows: readonly TopicRow[];
  readonly problems: number;
  readonly note: string;
}

export function readTreeQuery(query: URLSearchParams): TreeQuery {
  return {
    search: query.get("search")?.trim() ?? "",
    show: (["problems", "newest"] as const).find((show) => show === query.get("show")) ?? "all",
    opened: new Set(query.getAll("opened")),
    closed: new Set(query.getAll("closed")),
  };
}

/** The first place in a sorted list whose topic is not before `name`. */
function placeOf(sorted: readonly TopicEntry[], name: string): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((sorted[middle] as TopicEntry).topic < name) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The topics below a prefix that ends in "/" are next to each other, and "0" is the character after "/". */
function rangeBelow(sorted: readonly TopicEntry[], prefix: string): [from: number, to: number] {
  return [placeOf(sorted, prefix), placeOf(sorted, `${prefix.slice(0, -1)}0`)];
}

/** Puts pump2 before pump10. */
function naturalKey(name: string): string {
  return name.toLowerCase().replace(/\d+/g, (digits) => digits.padStart(12, "0"));
}

function note(text: string, key: string, depth = 0): TopicRow {
  return { kind: "note", key: `note ${key}`, path: "", name: text, depth };
}

function heading(text: string): TopicRow {
  return { kind: "heading", key: `heading ${text}`, path: "", name: text, depth: 0 };
}

/** The rows for one request. */
class RowBuilder {
  readonly problems: readonly TopicEntry[];
  readonly #inspector: Inspector;
  readonly #rejects: ReadonlyMap<string, number>;
  readonly #query: TreeQuery;
  readonly #now: number;

  constructor(inspector: Inspector, rejects: ReadonlyMap<string, number>, query: TreeQuery, now: number) {
    this.#inspector = inspector;
    this.#rejects = rejects;
    this.#query = query;
    this.#now = now;
    this.problems = inspector.record.sorted().filter((entry) => this.#problemOf(entry));
  }

  /** Silent topics come first, then those with rejects, then those with notices. */
  worstFirst(entries: readonly TopicEntry[]): TopicEntry[] {
    const rank = ({ silent, topic }: TopicEntry): number =>
      silent ? 0 : this.#rejects.has(topic) ? 1 : this.#inspector.notices.has(topic) ? 2 : 3;
    const groups = Map.groupBy(entries, rank);
    return [0, 1, 2, 3].flatMap((group) => groups.get(group) ?? []);
  }

  flat(entries: readonly TopicEntry[], limit: number, advice = "Search to find them."): TopicRow[] {
    const rows = entries.slice(0, limit).map((entry) => this.#topicRow(entry, entry.topic, 0, "listed"));
    return entries.length > limit ? [...rows, note(`${numberText(entries.length - limit)} more. ${advice}`, "")] : rows;
  }

  tree(): TopicRow[] {
    const rows: TopicRow[] = [];
    this.#addChildren(rows, "", 0);
    return rows;
  }

  #addChildren(rows: TopicRow[], prefix: string, depth: number): void {
    const sorted = this.#inspector.record.sorted();
    const [from, to] = prefix === "" ? [0, sorted.length] : rangeBelow(sorted, prefix);
    const children: { from: number; to: number; key: string }[] = [];
    for (let at = from; at < to && children.length < 10 * MAX_CHILDREN; ) {
      const { topic } = sorted[at] as TopicEntry;
      const slash = topic.indexOf("/", prefix.length);
      const end = slash < 0 ? at + 1 : rangeBelow(sorted, topic.slice(0, slash + 1))[1];
      children.push({ from: at, to: end, key: naturalKey(topic.slice(prefix.length, slash < 0 ? undefined : slash)) });
      at = end;
    }
    let hidden = to - from;
    for (const child of children.sort((a, b) => (a.key < b.key ? -1 : Number(a.key > b.key))).slice(0, MAX_CHILDREN)) {
      if (rows.length >= MAX_ROWS) break;
      const [first, last] = [sorted[child.from], sorted[child.to - 1]] as [TopicEntry, TopicEntry];
      const count = child.to - child.from;
      hidden -= count;
      if (count === 1) rows.push(this.#topicRow(first, first.topic.slice(prefix.length), depth, "topic"));
      else this.#addBranch(rows, commonBranch(first.topic, last.topic), prefix, depth, count);
    }
    if (hidden > 0) rows.push(note(`${counted(hidden, "more topic")}. Search to find them.`, `in ${prefix}`, depth));
  }

  #addBranch(rows: TopicRow[], path: string, parent: string, depth: number, count: number): void {
    const { opened, closed } = this.#query;
    const { size } = this.#inspector.record;
    const isOpen = !closed.has(path) && (opened.has(path) || size <= MAX_OPEN_TOPICS || count === size);
    const [from, to] = rangeBelow(this.problems, path);
    const problem = to > from && !isOpen ? counted(to - from, "problem") : undefined;
    const name = shownText(path.slice(parent.length));
    rows.push({
      kind: "branch",
      key: `branch ${path}`,
      path,
      name,
      depth,
      isOpen,
      problem,
      age: counted(count, "topic"),
    });
    if (isOpen) this.#addChildren(rows, path, depth + 1);
  }

  #topicRow(entry: TopicEntry, name: string, depth: number, list: string): TopicRow {
    const { record } = this.#inspector;
    const payload = record.latestMessages(entry, 1)[0]?.payload ?? new Uint8Array();
    const text = textOf(payload)?.slice(0, 4 * PREVIEW_LENGTH) ?? hexOf(payload.subarray(0, PREVIEW_LENGTH));
    return {
      kind: "topic",
      key: `${list} ${entry.topic}`,
      path: entry.topic,
      name: shownText(name) || "(empty level)",
      depth,
      problem: this.#problemOf(entry),
      preview: shownText(text.replace(/\s+/g, " "), PREVIEW_LENGTH),
      age: agoText(record.lastSeenAt(entry), this.#now),
    };
  }

  #problemOf({ topic, silent }: TopicEntry): string | undefined {
    if (silent) return "Silent";
    const rejects = this.#rejects.get(topic);
    if (rejects) return counted(rejects, "reject");
    return this.#inspector.notices.has(topic) ? "Notice" : undefined;
  }
}

/** The longest prefix, up to a slash, that two topics share. Levels with one child are so shown on one row. */
function commonBranch(first: string, last: string): string {
  let length = 0;
  while (length < first.length && first[length] === last[length]) length++;
  return first.slice(0, first.lastIndexOf("/", length - 1) + 1);
}

export class TopicTree {
  readonly #inspector: Inspector;
  readonly #clock: Clock;
  /** The series of each topic, in lower case, while someone is searching. */
  readonly #seriesTexts = new Map<string, string>();

  constructor(inspector: Inspector, clock: Clock) {
    this.#inspector = inspector;
    this.#clock = clock;
  }

  async view(query: TreeQuery): Promise<TreeView> {
    const { record, rejects } = this.#inspector;
    this.#inspector.checkSilence();
    const builder = new RowBuilder(this.#inspector, await rejects.countsByTopic(), query, this.#clock.now());
    const { problems } = builder;
    const { overflows } = record.stats();
    const notes = overflows > 0 ? [incompleteText(overflows)] : [];
    let rows: TopicRow[];
    if (query.show === "all" && query.search === "") {
      const first = builder.flat(builder.worstFirst(problems), MAX_PROBLEMS_FIRST, 'Choose "Problems" to see them.');
      const top = problems.length > 0 ? [heading("Problems"), ...first, heading("All topics")] : [];
      rows = [...top, ...builder.tree()];
    } else {
      const newestFirst = query.show === "newest";
      const listed = newestFirst ? record.entries().reverse() : query.show === "all" ? record.sorted() : problems;
      const found = query.search === "" ? listed : await this.#search(listed, query.search);
      rows = builder.flat(newestFirst ? found : builder.worstFirst(found), MAX_CHILDREN, "Narrow the search.");
      if (query.search !== "" && record.size > MAX_SERIES_SEARCH_TOPICS) {
        notes.push(`Series are searched only in the newest ${numberText(MAX_SERIES_SEARCH_TOPICS)} topics.`);
      }
    }
    if (rows.length === 0) rows = [note(emptyText(record.size, query), "")];
    return { rows, problems: problems.length, note: notes.join(" ") };
  }

  /** Takes an MQTT filter, or words that must all be in the topic, the client id or a series. */
  async #search(entries: readonly TopicEntry[], search: string): Promise<TopicEntry[]> {
    if (/(^|\/)[+#](\/|$)/.test(search)) return entries.filter(({ topic }) => topicMatches(search, topic));
    await this.#readSeries();
    const words = search.toLowerCase().split(/\s+/).slice(0, 8);
    return entries.filter(({ topic, clientId }) => {
      const text = `${topic}\n${clientId}\n${this.#seriesTexts.get(topic) ?? ""}`.toLowerCase();
      return words.every((word) => text.includes(word));
    });
  }

  async #readSeries(): Promise<void> {
    const { record } = this.#inspector;
    const texts = this.#seriesTexts;
    if (texts.size === 0) this.#clock.after(SERIES_SEARCH_LIFETIME_MS, () => texts.clear());
    for (const entry of record.entries().slice(-MAX_SERIES_SEARCH_TOPICS)) {
      if (texts.has(entry.topic)) continue;
      // Set before the wait, so that the request of the next keystroke does not map it too.
      texts.set(entry.topic, "");
      const [latest] = record.latestMessages(entry, 1);
      const { points = [] } = latest ? await this.#inspector.resultOf(latest) : {};
      texts.set(entry.topic, [...new Set(points.map(({ series }) => series))].slice(0, 100).join("\n"));
    }
  }
}

function emptyText(topics: number, { search }: TreeQuery): string {
  if (topics === 0) return "No message has arrived yet. A topic shows here with its first message.";
  return search === ""
    ? "No topic has a problem."
    : "No topic matches. If a new device is missing, see the clients below.";
}
