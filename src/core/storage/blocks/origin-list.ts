/** The first part of a block's content: a line of JSON for each origin of its messages. */
import { Buffer } from "node:buffer";
import { isSamePublisher, type MessageOrigin, newOrigin, type Realm } from "../../model/message.ts";
import { CompactMap } from "../../util/compact-map.ts";

const [QUOTE, BACKSLASH, LINE_FEED] = [34, 92, 10];

type OriginFields = [
  topic: string,
  clientId: string,
  username: string,
  realm: Realm,
  forbidden: boolean,
  unusable?: MessageOrigin["unusable"],
];

export function readOrigins(lines: string): MessageOrigin[] {
  const all = JSON.parse(`[${lines.replaceAll("\n", ",")}]`) as OriginFields[];
  return all.map(([topic, clientId, username, realm, forbidden, unusable]) =>
    newOrigin(topic, { clientId, username, realm }, forbidden, unusable),
  );
}

/** With thousands of topics, nearly every message adds a line. So a usual line is written without making a string. */
export class OriginList {
  all: MessageOrigin[] = [];
  bytes = 0;
  #text = Buffer.allocUnsafeSlow(1024);
  /** The numbers of the lines. A topic's first origin is in the first map, and its later ones are in the second. */
  readonly #byTopic = new CompactMap<number>();
  readonly #byTopicAndClient = new CompactMap<number>();
  #last: MessageOrigin | undefined;
  #lastIndex = 0;

  /** Returns the number of its line. */
  add(origin: MessageOrigin): number {
    if (origin !== this.#last) this.#lastIndex = this.#findOrAdd(origin);
    this.#last = origin;
    return this.#lastIndex;
  }

  /** Starts a new list. The bytes are valid until the next `add`. */
  take(): Uint8Array {
    const text = this.#text.subarray(0, this.bytes);
    this.#byTopic.clear();
    this.#byTopicAndClient.clear();
    this.all = [];
    this.bytes = 0;
    this.#last = undefined;
    return text;
  }

  #findOrAdd(origin: MessageOrigin): number {
    const { topic, topicHash, clientId } = origin;
    const first = this.#byTopic.get(topic, topicHash);
    if (first === undefined) this.#byTopic.set(topic, this.all.length, topicHash);
    else if (this.#isListedAt(first, origin)) return first;
    else {
      const key = `${topic}\0${clientId}`;
      const other = this.#byTopicAndClient.get(key);
      if (other !== undefined && this.#isListedAt(other, origin)) return other;
      this.#byTopicAndClient.set(key, this.all.length);
    }
    this.#writeLine(origin);
    return this.all.push(origin) - 1;
  }

  #isListedAt(index: number, origin: MessageOrigin): boolean {
    const listed = this.all[index] as MessageOrigin;
    const hasSameMarks = listed.forbidden === origin.forbidden && listed.unusable === origin.unusable;
    return hasSameMarks && listed.topic === origin.topic && isSamePublisher(listed, origin);
  }

  #writeLine(origin: MessageOrigin): void {
    if (this.bytes > 0) this.#reserve(1)[this.bytes++] = LINE_FEED;
    const start = this.bytes;
    if (!origin.unusable && this.#writePlainLine(origin)) return;
    const line = lineOf(origin);
    this.bytes = start;
    this.bytes += this.#reserve(3 * line.length).write(line, start);
  }

  /** Writes what `lineOf` gives. Returns false, and stops, at a text that is not ASCII or needs an escape. */
  #writePlainLine({ topic, clientId, username, realm, forbidden }: MessageOrigin): boolean {
    return (
      this.#writePlain('["', topic) &&
      this.#writePlain('","', clientId) &&
      this.#writePlain('","', username) &&
      this.#writePlain('","', realm) &&
      this.#writePlain('",', forbidden ? "true]" : "false]")
    );
  }

  #writePlain(before: string, value: string): boolean {
    const text = this.#reserve(before.length + value.length);
    let at = this.bytes;
    for (let index = 0; index < before.length; index++) text[at++] = before.charCodeAt(index);
    for (let index = 0; index < value.length; index++) {
      const code = value.charCodeAt(index);
      if (code < 32 || code > 126 || code === QUOTE || code === BACKSLASH) return false;
      text[at++] = code;
    }
    this.bytes = at;
    return true;
  }

  #reserve(more: number): Buffer {
    if (this.bytes + more > this.#text.length) this.#text = Buffer.concat([this.#text], 2 * (this.bytes + more));
    return this.#text;
  }
}

function lineOf({ topic, clientId, username, realm, forbidden, unusable }: MessageOrigin): string {
  const fields: OriginFields = [topic, clientId, username, realm, forbidden];
  return JSON.stringify(unusable ? [...fields, unusable] : fields);
}
