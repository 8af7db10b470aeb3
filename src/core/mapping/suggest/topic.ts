/** The parts of a suggested route that come from its topic: its name, its filter and the start of its device. */
import { backticked, isPathTopic, topicLevels } from "../../model/names.ts";
import type { RouteSettings } from "../contract.ts";
import { CAPTURE, splitLevels } from "../routes/template.ts";

const MAX_NAME_LENGTH = 40;

/** The MQTT filter of a route, with `+` for each capture. */
export function filterOf({ options }: RouteSettings): string {
  const levels = options.get("topic")?.value.split("/") ?? [];
  return levels.map((level) => (CAPTURE.test(level) ? "+" : level)).join("/");
}

/** A name from the topic's words that no route has yet. */
export function routeName(topic: string, routes: readonly RouteSettings[]): string {
  const words = topic.toLowerCase().match(/[a-z\d]+/g) ?? ["route"];
  const base = words.join("_").slice(0, MAX_NAME_LENGTH).replace(/_$/, "");
  let name = base;
  for (let count = 2; routes.some((route) => route.name === name); count++) name = `${base}_${count}`;
  return name;
}

/** A level of a device template. IoTDB takes no line break in a name. */
const asLevel = (text: string): string =>
  /^(?:\w|\{[^{}]+\})+$/.test(text) && text !== "root" ? text : backticked(text.replace(/[\r\n]/g, " "));

/** A device template, cut off before the first level that `isEnd` is true for. */
export function levelsBefore(device: string, isEnd: (level: string) => boolean): string {
  const levels = splitLevels(device);
  const end = levels.findIndex(isEnd);
  if (end < 0) return device;
  const written = (level: string, index: number): string =>
    index === 0 && device.startsWith("root.") ? level : asLevel(level);
  return levels.slice(0, end).map(written).join(".");
}

/** The topic of a suggested route, as a list of literal levels and wildcards. */
export class RouteTopic {
  /** Levels that had to become wildcards, because settings cannot hold them. */
  readonly widened: string[] = [];
  #levels: string[];
  /** The captures that templates refer to, by level. */
  readonly #captures = new Map<number, string>();

  constructor(filter: string) {
    this.#levels = filter.split("/").map((level, index, { length }) => {
      // A brace would start a capture, and blanks at the ends of a value are dropped.
      const isLost =
        /[{}]/.test(level) || (index === 0 && /^\s/.test(level)) || (index === length - 1 && /\s$/.test(level));
      if (isLost) this.widened.push(level);
      return isLost ? "+" : level;
    });
  }

  get filter(): string {
    return this.#levels.join("/");
  }

  /** The value of the option `topic`. */
  get option(): string {
    return this.#levels
      .map((level, index) => (this.#captures.has(index) ? `{${this.#captures.get(index)}}` : level))
      .join("/");
  }

  /** A template has no way to refer to the levels under `#`, so that is replaced by as many levels as `topic` has. */
  narrowTo(topic: string): void {
    if (this.#levels.at(-1) !== "#") return;
    this.#levels = topic.split("/").map((_, index) => (this.#levels[index] ?? "#").replace("#", "+"));
  }

  /** Template text for one level: the level itself, or a reference to it. */
  #textOf(index: number, name = `level${index + 1}`): string {
    if (this.#levels[index] !== "+") return this.#levels[index] ?? "";
    if (!this.#captures.has(index)) this.#captures.set(index, name);
    return `{${this.#captures.get(index)}}`;
  }

  /** The template for the device that a topic stands for without a route, followed by more levels. */
  device(below: readonly string[]): string {
    const isPath = isPathTopic(this.filter);
    const start = isPath ? ["root", ...topicLevels(`${this.#levels[0]}/`).map(asLevel)] : [];
    const levels = this.#levels.map((_, index) => this.#textOf(index)).slice(Number(isPath));
    return [...start, ...levels.filter(Boolean).map(asLevel), ...below].join(".");
  }

  /** An option of another route, with that route's captures replaced by what this topic has at those levels. */
  adopt(option: string, value: string, from: RouteSettings): string {
    const names = (from.options.get("topic")?.value ?? "").split("/").map((level) => CAPTURE.exec(level)?.[1]);
    const replace = (template: string): string =>
      template.replace(/\{([\w-]+)\}/g, (reference, name: string) =>
        names.includes(name) ? this.#textOf(names.indexOf(name), name) : reference,
      );
    if (replace(value) === value || option !== "device") return replace(value);
    const isAbsolute = value.startsWith("root.");
    const levels = splitLevels(value).slice(Number(isAbsolute)).map(replace).filter(Boolean).map(asLevel);
    return [...(isAbsolute ? ["root"] : []), ...levels].join(".");
  }
}
