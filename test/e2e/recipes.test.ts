import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "dot-properties";
import { Births } from "../../src/core/mapping/formats/sparkplug/births.ts";
import { startGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { pointsOf } from "../support/mapping.ts";
import { sparkplug } from "../support/sparkplug.ts";
import { lacksIotdb, ROOT } from "../support/tools.ts";

const sectionsOf = (page) => readFileSync(join(ROOT, "docs", page), "utf8").split(/^## /m);
const block = (section, language) => new RegExp(`\`\`\`${language}\n([^]*?)\n\`\`\``).exec(section)?.[1] ?? "";

function messageOf(line) {
  const [topic, text = ""] = line.replaceAll("\n  ", "\n").split(/ (.*)/s);
  if (text.startsWith("(bytes)")) return { topic, payload: Buffer.from(text.replace(/^\S+| /g, ""), "hex") };
  if (!topic.startsWith("spBv1.0/")) return { topic, payload: text };
  const { metrics, timestamp } = JSON.parse(text);
  return { topic, payload: sparkplug(metrics, timestamp) };
}

/** A section's settings, its messages, and the rows of its table. */
function recipeOf(section) {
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

const [common, ...recipes] = sectionsOf("devices.md").map(recipeOf);
const described = ({ series, type, value, time }) => `${series} ${type} ${value}${time ? ` @${time}` : ""}`;

const routeExamples = sectionsOf("routes.md")
  .filter((section) => section.includes("```text"))
  .map(recipeOf);

test.each([...recipes, ...routeExamples])(
  "$name stores what its table says, with its own settings alone",
  async ({ settings, messages, points }) => {
    const births = new Births();
    const found = [];
    for (const [seq, { topic, payload }] of messages.entries()) {
      births.note({ topic }, payload, seq);
      found.push(...(await pointsOf(topic, payload, { ...common.settings, ...settings }, { births })));
    }
    expect(found).not.toBeEmpty();
    expect(found).toEqual(points.map(described));
  },
);

describe.skipIf(lacksIotdb())("all recipes in one gateway", () => {
  const prefix = uniquePath("recipes");
  const run = {};

  beforeAll(async () => {
    run.iotdb = await sharedIotdb();
    const settings = Object.assign(
      { gateway_device_prefix: prefix },
      ...[common, ...recipes].map((one) => one.settings),
    );
    run.gateway = await startGateway({ iotdb: run.iotdb, settings });
  }, IOTDB_TIMEOUT);

  afterAll(() => run.gateway?.kill());

  test("store their tables in IoTDB, and nothing else", async () => {
    const start = Date.now();
    const client = await run.gateway.connect();
    for (const { topic, payload } of recipes.flatMap(({ messages }) => messages)) {
      await client.publishAsync(topic, payload, { qos: 1 });
    }
    await client.endAsync();
    await run.gateway.drained();
    expect(await run.gateway.json(["rejects", "list"])).toEqual([]);
    const stored = Object.entries(await run.iotdb.seriesUnder(prefix)).flatMap(([name, { type, points }]) =>
      points.map(([time, text]) => ({
        series: `root.mqtt.${name}`,
        type,
        value: type === "DOUBLE" ? Number(text) : text,
        time: time >= start ? null : time,
      })),
    );
    const promised = recipes.flatMap(({ points }) => points);
    expect(stored.map(described).sort()).toEqual(promised.map(described).sort());
  });
});
