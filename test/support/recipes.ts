/** Reads the examples in the manual, so that tests can run them. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "dot-properties";
import { sparkplug } from "./sparkplug.ts";
import { ROOT } from "./tools.ts";

export const sectionsOf = (page) => readFileSync(join(ROOT, "docs", page), "utf8").split(/^## /m);
export const block = (section, language) => new RegExp(`\`\`\`${language}\n([^]*?)\n\`\`\``).exec(section)?.[1] ?? "";

function messageOf(line) {
  const [topic, text = ""] = line.replaceAll("\n  ", "\n").split(/ (.*)/s);
  if (text.startsWith("(bytes)")) return { topic, payload: Buffer.from(text.replace(/^\S+| /g, ""), "hex") };
  if (!topic.startsWith("spBv1.0/")) return { topic, payload: text };
  const { metrics, timestamp } = JSON.parse(text);
  return { topic, payload: sparkplug(metrics, timestamp) };
}

/** A section's settings, its messages, and the rows of its table. */
export function recipeOf(section) {
  const rows = [...section.matchAll(/^\| `+ ?(root\..+?) ?`+ +\| (\w+) +\| (.+?) +\| (\S+) +\|$/gm)];
  return {
    name: section.split("\n")[0],
    settings: parse(block(section, "properties")),
    messages: block(section, "text")
      .split(/\n(?! )/)
      .map(messageOf),
    points: rows.map(([, series, type, value, time]) => ({ series, type, value, time: Date.parse(time) || null })),
  };
}

export const described = ({ series, type, value, time }) => `${series} ${type} ${value}${time ? ` @${time}` : ""}`;

/** The points under `prefix`, described as the manual would. A time from `start` on is an arrival time. */
export async function describeStored(iotdb, prefix, start) {
  const stored = Object.entries(await iotdb.seriesUnder(prefix)).flatMap(([name, { type, points }]) =>
    points.map(([time, text]) => ({
      series: `root.mqtt.${name}`,
      type,
      value: type === "DOUBLE" ? Number(text) : text,
      time: time >= start ? null : time,
    })),
  );
  return stored.map(described).sort();
}
