/** Turns text into IoTDB's names. Whatever cannot be a name throws PayloadError. */

import { MAX_NAME_LENGTH, MAX_PATH_LEVELS, quoted } from "./limits.ts";
import { PayloadError } from "./problem.ts";

const BARE = /^[\w\u2e80-\u9fff]+$/;
/** What IoTDB takes for a number, and so not for a bare name. */
const NUMERIC = /^\d+(e\d+)?$/i;
const ROOT = /^root$/i;
/** Java's `1d`, `1f` and `1L` count as numbers in a measurement, but not in a device. */
const SUFFIXED_NUMBER = /^(0*[1-9]\d*[dfl]|\d+e\d+[df])$/i;
const RESERVED = /^time(stamp)?$/i;
const BACKTICKED = /^`((?:[^`]|``)+)`$/;
/** One level of a dotted path, with the dot after it. */
const LEVEL = /(`(?:[^`]|``)+`|[^.]*)(\.|$)/y;

function checkName(text: string): void {
  if (text === "") throw new PayloadError("a name is empty", "name");
  if (text.length > MAX_NAME_LENGTH) {
    throw new PayloadError(
      `the name ${quoted(text)} is longer than the limit of ${MAX_NAME_LENGTH} characters`,
      "limit",
    );
  }
  if (/[\0\n\r]/.test(text)) {
    throw new PayloadError(`the name ${quoted(text)} holds a line break or NUL, which IoTDB does not take`, "name");
  }
}

export function backticked(text: string): string {
  return `\`${text.toWellFormed().replaceAll("`", "``")}\``;
}

function levelName(text: string): string {
  checkName(text);
  if (RESERVED.test(text)) return `${text}_`;
  return BARE.test(text) && !NUMERIC.test(text) && !ROOT.test(text) ? text : backticked(text);
}

/** Any text as exactly one measurement or path level, in the form that IoTDB stores and lists. */
export function nodeName(text: string): string {
  const name = levelName(text);
  return SUFFIXED_NUMBER.test(name) ? backticked(text) : name;
}

/** The text of a name that may be in backticks. */
export function unquoteName(name: string): string {
  if (!name.startsWith("`") || name.length > 2 * MAX_NAME_LENGTH + 2) return name;
  return BACKTICKED.exec(name)?.[1]?.replaceAll("``", "`") ?? name;
}

/** As `nodeName`, for a name written for IoTDB, which may be in backticks already. */
export function measurementName(name: string): string {
  return nodeName(unquoteName(name));
}

/** The levels of a dotted path, each as it is written. A dot inside backticks does not split. */
export function splitPath(path: string): string[] {
  if (!path.includes("`")) return path.split(".");
  const levels: string[] = [];
  LEVEL.lastIndex = 0;
  for (let match = LEVEL.exec(path); match; match = match[2] ? LEVEL.exec(path) : null) levels.push(match[1] ?? "");
  return levels;
}

function joinDevice(parent: string, levels: readonly string[], toName: (level: string) => string): string {
  if (levels.length > MAX_PATH_LEVELS) {
    throw new PayloadError(`the device has more than the limit of ${MAX_PATH_LEVELS} levels`, "limit");
  }
  let device = parent;
  for (const level of levels) device += `.${toName(level)}`;
  if (device === "root") throw new PayloadError("a device needs a level below root, as in root.site.pump1", "name");
  if (/^root\.__(system|audit)(\.|$)/i.test(device)) {
    throw new PayloadError(`${quoted(device)} is in IoTDB's own database, where nothing is written`, "permission");
  }
  return device;
}

/** The device at these levels, given as plain text, below `parent`: `root` or a quoted path. */
export function deviceBelow(parent: string, levels: readonly string[]): string {
  return joinDevice(parent, levels, levelName);
}

function checkPathLength(path: string): void {
  if (path.length <= MAX_PATH_LEVELS * MAX_NAME_LENGTH) return;
  throw new PayloadError(`the device ${quoted(path)} is longer than the limit on paths`, "limit");
}

/** As IoTDB does, drops the blanks around each level. */
function writtenLevels(path: string): string[] {
  checkPathLength(path);
  const levels = splitPath(path).map((level) => level.trim());
  if (levels.includes("")) throw new PayloadError(`the device ${quoted(path)} has an empty level`, "name");
  return levels;
}

/** The whole, quoted path of a device that is written with dots. It goes under `prefix` unless it starts `root.`. */
export function devicePath(text: string, prefix: string): string {
  const levels = writtenLevels(text);
  const toName = (level: string): string => (level.startsWith("`") ? measurementName(level) : levelName(level));
  return levels[0] === "root" ? joinDevice("root", levels.slice(1), toName) : joinDevice(prefix, levels, toName);
}

/** Whether a topic spells out a whole path. */
export function isPathTopic(topic: string): boolean {
  return topic.startsWith("root.") || topic.startsWith("root/");
}

/** The path levels of a topic, as plain text and without `root`. Only a topic that starts `root.` splits at dots. */
export function topicLevels(topic: string): string[] {
  checkPathLength(topic);
  const [first = "", ...rest] = topic.split("/").filter((level) => level !== "");
  if (!isPathTopic(topic)) return first === "" ? [] : [first, ...rest];
  return [...writtenLevels(first).slice(1).map(unquoteName), ...rest];
}

/** The whole, quoted path of the device that a topic stands for. */
export function topicDevice(topic: string, prefix: string): string {
  return deviceBelow(isPathTopic(topic) ? "root" : prefix, topicLevels(topic));
}

/** A database, table or column name as a tablet takes it. SQL needs it in double quotes. */
export function tableName(text: string): string {
  checkName(text);
  return text.toWellFormed().toLowerCase();
}

/** As `tableName`, but clear of the `time` column that every table has. */
export function columnName(text: string): string {
  const name = tableName(text);
  return name === "time" ? "time_" : name;
}
