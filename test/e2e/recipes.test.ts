import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { Births } from "../../src/core/mapping/formats/sparkplug/births.ts";
import { startGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { pointsOf } from "../support/mapping.ts";
import { described, describeStored, recipeOf, sectionsOf } from "../support/recipes.ts";
import { lacksIotdb } from "../support/tools.ts";

const [common, ...recipes] = sectionsOf("devices.md").map(recipeOf);

const routeExamples = ["routes.md", "telegraf.md"]
  .flatMap(sectionsOf)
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
    const promised = recipes.flatMap(({ points }) => points);
    expect(await describeStored(run.iotdb, prefix, start)).toEqual(promised.map(described).sort());
  });
});
