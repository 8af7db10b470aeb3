import { expect, test } from "bun:test";
import { explain } from "../../../src/core/mapping/explain.ts";
import { Births } from "../../../src/core/mapping/formats/sparkplug/births.ts";
import { ARRIVAL, route } from "../../support/mapping.ts";
import { testSettings } from "../../support/settings.ts";

const settings = testSettings({
  ...route("own", { topic: "own", formatter: "auto", device: "{user}.{client}", "type.day": "DATE" }),
  ...route("quiet", { topic: "quiet", formatter: "none" }),
});

function explained(topic, payload, request) {
  const context = { settings, runtime: { clock: { now: () => ARRIVAL } } };
  const parts = { plugins: { names: [] }, births: new Births() };
  return explain(context, parts, { topic, payload: Buffer.from(payload), ...request });
}

test("gives the route, series, types and times as plain JSON", async () => {
  const request = { clientId: "c", username: "u", precision: "ns" };
  expect(await explained("own", '{"ts":1760000000123456789,"day":"2025-10-09"}', request)).toEqual({
    topic: "own",
    route: "own",
    formatter: "auto",
    precision: "ns",
    outcome: "stored",
    rows: [
      {
        model: "tree",
        target: "root.mqtt.u.c",
        time: "1760000000123456789",
        date: "2025-10-09T08:53:20.123456789Z",
        timeFrom: "payload",
        points: [{ series: "root.mqtt.u.c.day", type: "DATE", typeFrom: "assumed", value: "2025-10-09" }],
      },
    ],
    problems: [],
    notices: [],
    filteredRecords: 0,
    assumptions: [expect.stringContaining("IoTDB was not asked, so the series are assumed to be new.")],
  });
});

test("a series keeps the type of its first value, so a later one may be rejected", async () => {
  expect(await explained("own", '[{"ts":1760000000,"v":1},{"ts":1760000001,"v":"err"}]')).toMatchObject({
    outcome: "rejected",
    rows: [{ points: [{ type: "DOUBLE", value: "1" }] }],
    problems: [
      { cause: "type", reason: expect.stringContaining('root.mqtt.user.client.v is DOUBLE and cannot hold "err"') },
    ],
  });
});

test("rows that are spread before the arrival time count as having it", async () => {
  const { rows } = await explained("own", '{"v":1}\n{"v":2}\n{"ts":1760000000,"v":3}');
  expect(rows.map(({ timeFrom }) => timeFrom)).toEqual(["arrival", "arrival", "payload"]);
});

test.each([
  ["quiet", "1", { route: "quiet", formatter: "none", outcome: "ignored" }],
  ["own", "nan", { route: "own", outcome: "ignored" }],
  ["other", "1", { route: null, formatter: "json", outcome: "rejected", problems: [{ cause: "route" }] }],
])("says why %s %s gives no rows", async (topic, payload, expected) => {
  expect(await explained(topic, payload)).toMatchObject({ rows: [], ...expected });
});
