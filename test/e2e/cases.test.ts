import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "dot-properties";
import { startGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, lacksNewTypes, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { AUTO, route } from "../support/mapping.ts";
import { lacksIotdb, lacksNode, ROOT } from "../support/tools.ts";

const SUITES = [
  { file: "same-as-builtin.jsonl" },
  { file: "better-than-builtin.jsonl" },
  { file: "devices.jsonl", settingsFile: "devices.properties" },
  { file: "plant.jsonl", prefix: "plant" },
];

function readBelow(base, file) {
  return readFileSync(join(ROOT, "test/cases", file), "utf8").replace(
    /root([./])(cases|site|plant)\b/g,
    (_, separator, name) => `${base}.${name}`.replaceAll(".", separator),
  );
}

const routeOf = (one) => route(one.name, one.route ?? {});

/** The case files and the Java client write values differently, so both are converted to one form. */
function canonical(type, text) {
  if (type === "DOUBLE" || type === "FLOAT") return Number(text);
  if (type === "BLOB") return text.replace(/^X'(.*)'$/, "0x$1").toLowerCase();
  return text;
}

function comparable(series, readTime = (time) => time) {
  const entries = Object.entries(series).map(([name, { type, points }]) => [
    name,
    { type, points: points.map(([time, text]) => [readTime(time), canonical(type, text)]) },
  ]);
  return Object.fromEntries(entries);
}

async function send(gateway, iotdb, { name, setup = [], publish, under }) {
  // The default prefix cannot be moved, so an earlier run may have written there.
  if ((await iotdb.countPoints(`${under}.**`)) > 0) await iotdb.sql(`DELETE FROM ${under}.**`);
  for (const statement of setup) await iotdb.sql(statement);
  const client = await gateway.connect({ clientId: name });
  for (const { topic, payload, hex } of publish) {
    await client.publishAsync(topic, payload ?? Buffer.from(hex, "hex"), { qos: 1 });
  }
  await client.endAsync();
}

const SETUPS = [
  { runtime: "binary" },
  { runtime: "binary", isCompressed: true },
  { runtime: "deno" },
  ...(lacksNode() ? [] : [{ runtime: "node" }]),
];
const hasOnlyOldTypes = await lacksNewTypes();
const needsNewTypes = ({ setup = [], stored }) =>
  /\b(BLOB|STRING|DATE|TIMESTAMP)\b/.test(JSON.stringify([setup, stored]));

for (const { runtime, isCompressed = false } of SETUPS) {
  describe.skipIf(lacksIotdb()).each(SUITES)(
    `${runtime}${isCompressed ? ", compressed" : ""}: $file`,
    ({ file, settingsFile, prefix }) => {
      const base = uniquePath("cases");
      const all = readBelow(base, file).trim().split("\n").map(JSON.parse);
      const { cases = [], skipped = [] } = Object.groupBy(all, (one) =>
        hasOnlyOldTypes && needsNewTypes(one) ? "skipped" : "cases",
      );
      const run = {};

      beforeAll(async () => {
        run.iotdb = await sharedIotdb();
        const settings = {
          ...(prefix
            ? Object.assign({ ...AUTO, gateway_device_prefix: `${base}.${prefix}` }, ...cases.map(routeOf))
            : settingsFile && parse(readBelow(base, settingsFile))),
          gateway_uplink_compression: isCompressed,
        };
        run.gateway = await startGateway({ iotdb: run.iotdb, runtime, settings });
        run.start = Date.now();
        for (const one of cases) await send(run.gateway, run.iotdb, one);
        await run.gateway.drained({ timeout: 90_000 });
        run.end = Date.now();
        run.rejects = await run.gateway.json(["rejects", "list"]);
      }, IOTDB_TIMEOUT);

      afterAll(() => run.gateway?.kill());

      for (const { name } of skipped) test.skip(name, () => {});

      test.each(cases)("$name", async ({ name, under, stored, rejected }) => {
        const nullIfArrival = (time) => (time >= run.start && time <= run.end ? null : time);
        expect(comparable(await run.iotdb.seriesUnder(under), nullIfArrival)).toEqual(comparable(stored));
        const reasons = run.rejects.filter((reject) => reject.clientId === name).map((reject) => reject.reason);
        expect(reasons).toEqual(rejected === undefined ? [] : [expect.stringContaining(rejected)]);
      });
    },
  );
}
