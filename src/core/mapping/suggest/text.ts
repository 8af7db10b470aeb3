/** Writes a suggestion as the text of a settings file. Nothing from a topic or payload can start a line of its own. */
import { excerpt } from "../../model/limits.ts";
import { printable } from "../../util/log/printable.ts";
import type { Suggestion } from "./contract.ts";

const MAX_SERIES = 40;
const COMMENT_WIDTH = 116;
/** Control characters, and those that the reader of settings drops or changes. */
const INVISIBLE = /[\p{Cc}\p{Cf}\p{Cs}\u00a0\u2028\u2029]/gu;

export const unicodeEscape = (text: string): string =>
  text.replace(/[\s\S]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** The route's own lines, in Java's properties syntax. */
export function routeLines({ name, options }: Pick<Suggestion, "name" | "options">): string[] {
  return options.map(([option, value]) => {
    const key = `gateway_route.${name}.${option}`.replace(/[\\ =:]/g, "\\$&");
    return `${key}=${value.replaceAll("\\", "\\\\")}`.replace(INVISIBLE, unicodeEscape);
  });
}

/** A comment, on as many lines as it needs. */
export function commentLines(text: string, indent = ""): string[] {
  const lines = [""];
  for (const word of printable(text).replace(INVISIBLE, unicodeEscape).split(" ")) {
    const last = lines.pop() as string;
    if (last !== "" && last.length + word.length >= COMMENT_WIDTH) lines.push(last, indent + word);
    else lines.push(last === "" ? word : `${last} ${word}`);
  }
  return lines.map((line) => `# ${line}`);
}

const plainComment = (text: string): string => `# ${printable(text).replace(INVISIBLE, unicodeEscape)}`.trimEnd();

export function suggestionText(suggestion: Omit<Suggestion, "text">): string {
  const { name, series, doubts, questions, problems, placement, samples } = suggestion;
  const hasFormatter = suggestion.options.some(([option]) => option === "formatter") || placement.kind === "exists";
  const own = routeLines(suggestion);
  const parts = [
    [...commentLines(placementText(suggestion)), ...(hasFormatter ? own : own.map(plainComment))],
    seriesLines(suggestion),
    doubts.flatMap((doubt) => commentLines(`Check: ${doubt}`, "  ")),
    ...questions.map(({ text, answers }) => [
      ...commentLines(`Unsure: ${text}`, "  "),
      ...answers.map((answer) => {
        const [option = "", value = ""] = answer.split(/=(.*)/s);
        return plainComment(`  ${routeLines({ name, options: [[option, value]] })}`);
      }),
    ]),
    problems.flatMap((problem) => commentLines(`Still rejected: ${problem}`, "  ")),
    series.length + problems.length + questions.length === 0 && samples > 0
      ? ["# The route finds no reading to store."]
      : [],
  ];
  return `${parts
    .filter(({ length }) => length > 0)
    .map((lines) => lines.join("\n"))
    .join("\n\n")}\n`;
}

function placementText({ placement, samples }: Omit<Suggestion, "text">): string {
  const basis = samples === 1 ? "1 sample" : `${samples} samples`;
  if (placement.kind === "exists")
    return `The route ${placement.route} is in the settings already, and suits ${basis}.`;
  const start = `A route from ${basis}.`;
  if (placement.kind === "last") return start;
  if (placement.kind === "replaces") return `${start} It replaces the lines of the route ${placement.route}.`;
  return `${start} It must stand above the route ${placement.route}, which matches the topic too.`;
}

function seriesLines({ series }: Omit<Suggestion, "text">): string[] {
  const rows = series.slice(0, MAX_SERIES).map(({ series, type, value, date, timeFrom, points }) => {
    const shown = type === "TEXT" || type === "STRING" ? JSON.stringify(excerpt(value, 30)) : excerpt(value, 30);
    const time = `at ${timeFrom === "arrival" ? "the arrival time" : date}${points > 1 ? ` (${points} points)` : ""}`;
    return [series, type, shown, time];
  });
  const widths = [0, 1, 2].map((column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  const lines = rows.map((row) => `  ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ")}`);
  if (series.length > MAX_SERIES) lines.push(`  and ${series.length - MAX_SERIES} more`);
  return lines.length > 0 ? ["It stores:", ...lines].map(plainComment) : [];
}
