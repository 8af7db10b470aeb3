/** `npm run test:telegraf`. It is not part of `npm test`, which checks the gateway's side of the same examples. */
import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { mosquitto } from "../support/brokers.ts";
import { sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { block, described, describeStored, recipeOf, sectionsOf } from "../support/recipes.ts";
import { eventually, Service, tempFolder } from "../support/tools.ts";

test("Telegraf stores the points that the manual says, with the manual's settings", async () => {
  const [iotdb, prefix, start] = [await sharedIotdb(), uniquePath("telegraf"), Date.now()];
  const sections = sectionsOf("telegraf.md").filter((section) => block(section, "toml"));
  const recipes = sections.map(recipeOf);
  await using broker = await mosquitto().start();
  // Retained, so that it does not matter when Telegraf subscribes.
  for (const { topic, payload } of recipes.flatMap(({ messages }) => messages))
    await broker.publish(topic, payload, { retain: true });

  const inputs = sections.map(
    (section) => `[[inputs.mqtt_consumer]]\nservers = ["tcp://127.0.0.1:${broker.port}"]\n${block(section, "toml")}`,
  );
  const config = join(tempFolder(), "telegraf.conf");
  writeFileSync(
    config,
    `[agent]
    omit_hostname = true
    flush_interval = "200ms"
    [[outputs.iotdb]]
    host = "${iotdb.host}"
    port = "${iotdb.port}"
    sanitize_tag = "1.3"
    timestamp_precision = "millisecond"
    ${inputs.join("\n").replaceAll("root.mqtt", prefix)}`,
  );
  const telegraf = new Service("Telegraf", ["telegraf", "--config", config]);
  await using _ = { [Symbol.asyncDispose]: () => telegraf.kill() };

  const promised = recipes.flatMap(({ points }) => points).map(described);
  expect(promised).not.toBeEmpty();
  await eventually(async () => expect(await describeStored(iotdb, prefix, start)).toEqual(promised.sort()));
}, 120_000);
