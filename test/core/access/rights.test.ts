import { describe, expect, test } from "bun:test";
import { deviceBelow } from "../../../src/core/model/names.ts";
import { targetOf } from "../../../src/core/model/row.ts";
import { reasons, row, T, tableRow } from "../iotdb/support.ts";
import { Site } from "./support.ts";

const PUMP = { realm: "iotdb", username: "pump" };
const series = (device, values = { v: 1 }) => row(device, T, values);
const table = (database, name) => tableRow(database, name, T, { fields: { v: 1 } });

function authorizeRows(site, who, rows, more = {}) {
  const message = { origin: { topic: "t", clientId: "c1", username: "", ...who }, ...more };
  return site.access.authorizeRows({ rows: rows.map((one) => ({ ...one, message })), problems: [] });
}

async function allowed(site, who, rows) {
  return (await authorizeRows(site, who, rows)).rows.map(({ shape }) => targetOf(shape));
}

async function withPump(paths, tables) {
  const site = await Site.open();
  site.iotdb.add("pump", "pw", paths, tables);
  await site.login("pump", "pw");
  return site;
}

test("if no rights are limited, the rows are returned unchanged", async () => {
  const site = await Site.open();
  const output = { rows: [series("root.a.b")], problems: [] };
  expect(await site.access.authorizeRows(output)).toBe(output);
  expect(await allowed(site, { realm: "anonymous" }, output.rows)).toEqual(["root.a.b"]);
});

describe("an IoTDB account", () => {
  test("writes where it may in both models, from saved rights alone", async () => {
    const site = await withPump(["root.a.**", "root.`b.c`.**", "root.`*`.**"], ["plant.pumps", "lab.*"]);
    site.iotdb.link = "down";
    await site.start();
    const good = ["root.a", "root.a.x.y", "root.`b.c`.d", "root.`*`.d"];
    const bad = ["root.ab", "root.A.x", "root.b.c.d", "root.`a.x`", "root.z.a"];
    expect(
      await allowed(
        site,
        PUMP,
        [...bad, ...good].map((device) => series(device)),
      ),
    ).toEqual(good);
    const tables = [table("plant", "pumps"), table("plant", "fans"), table("lab", "x"), table("lab2", "x")];
    expect(await allowed(site, PUMP, tables)).toEqual(["plant.pumps", "lab.x"]);
  });

  test("loses only the values that it may not write, and a null is no value", async () => {
    const site = await withPump(["root.a.d.ok"]);
    const output = await authorizeRows(
      site,
      PUMP,
      [1, 2].map(() => series("root.a.d", { idle: null, no: 1, ok: 2 })),
    );
    expect(output.rows.map(({ shape, values }) => [shape.names, values])).toEqual(Array(2).fill([["ok"], [2]]));
    expect(reasons(output)).toEqual([
      expect.stringMatching(/^permission: .*"pump".* root\.a\.d\.no; grant it WRITE_DATA/),
    ]);
    expect((await authorizeRows(site, PUMP, [series("root.a.d", { no: null, ok: 2 })])).problems).toEqual([]);
  });

  test("with no known rights writes nothing, until it logs in", async () => {
    const site = await Site.open();
    expect(reasons(await authorizeRows(site, PUMP, [series("root.a.d")]))).toEqual([
      expect.stringMatching(/dropped.*replay/),
    ]);
    site.iotdb.add("pump", "pw");
    await site.login("pump", "pw");
    expect(await allowed(site, PUMP, [series("root.a.d")])).toEqual(["root.a.d"]);
  });

  test("is asked about sparingly while it is refused, yet a replay sees a new grant", async () => {
    const site = await withPump([]);
    for (let batch = 0; batch < 50; batch++) expect(await allowed(site, PUMP, [series("root.a.d")])).toEqual([]);
    expect(site.iotdb.questions).toBe(5);
    site.iotdb.add("pump", "pw", ["root.a.**"]);
    expect((await authorizeRows(site, PUMP, [series("root.a.d")], { replayOf: 1 })).problems).toEqual([]);
  });

  test("loses a revoked right at the next round, or before the backlog after an outage", async () => {
    const site = await withPump(["root.a.**", "root.b.**"]);
    const rows = [series("root.a.d"), series("root.b.d")];
    expect(await allowed(site, PUMP, rows)).toHaveLength(2);
    site.iotdb.add("pump", "pw", ["root.a.**"]);
    await site.pass(15 * 60_000);
    expect(await allowed(site, PUMP, rows)).toEqual(["root.a.d"]);
    site.iotdb.add("pump", "pw", []);
    site.access.linkRestored();
    expect(await allowed(site, PUMP, rows.slice(0, 1))).toEqual([]);
  });

  test("keeps the rights for its backlog when its password changes", async () => {
    const site = await withPump(["root.a.**"]);
    site.iotdb.add("pump", "new", ["root.a.**"]);
    await site.linkUp();
    expect(await allowed(site, PUMP, [series("root.a.d")])).toEqual(["root.a.d"]);
  });

  test("gets a bounded number of reasons for one message", async () => {
    const rows = Array.from({ length: 100 }, (_, index) => series(`root.a.d${index}`));
    expect((await authorizeRows(await withPump([]), PUMP, rows)).problems).toHaveLength(20);
  });
});

describe("the rights file", () => {
  const file = "path root.guest.%c\nuser ops\npath root\ntable *.*\nuser *\npath root.dev.%u.**\ntable Plant.%u\n";
  const open = (text = file) => Site.open({ gateway_rights_file: text });
  const rows = [series("root.guest.c1"), series("root.dev.Ann.x"), table("plant", "ann"), table("lab", "x")];

  test.each([
    [{ realm: "anonymous" }, ["root.guest.c1"]],
    [{ realm: "anonymous", clientId: "c2" }, []],
    [{ realm: "local", username: "Ann" }, ["root.dev.Ann.x", "plant.ann"]],
    [{ realm: "local", username: "ops" }, rows.map(({ shape }) => targetOf(shape))],
    [{ realm: "gateway", username: "root" }, rows.map(({ shape }) => targetOf(shape))],
  ])("lets %j write %j", async (who, expected) => {
    expect(await allowed(await open(), who, rows)).toEqual(expected);
  });

  test("clients and users that take turns each keep their own rights", async () => {
    const site = await open("path root.guest.%c\nuser *\npath root.%u.%c\n");
    const own = ["root.guest.c1", "root.guest.c2", "root.ann.c1"];
    const publishers = [{ clientId: "c1" }, { clientId: "c2" }, { clientId: "c1", username: "ann" }];
    for (const index of [0, 1, 2, 0, 1, 2]) {
      const who = { realm: "local", ...publishers[index] };
      expect(
        await allowed(
          site,
          who,
          own.map((device) => series(device)),
        ),
      ).toEqual([own[index]]);
    }
  });

  test.each(["*", "**", "Ann.x", "`Ann`", "$&", "%c", "42", "a-b"])(
    "the name %p is one plain level",
    async (username) => {
      const own = deviceBelow("root.dev", [username]);
      expect(await allowed(await open(), { realm: "local", username }, [...rows, series(own)])).toEqual([own]);
    },
  );

  test("someone it does not list writes nothing, until a reload", async () => {
    const site = await open("user ops\npath root");
    const ann = { realm: "local", username: "ann" };
    expect(reasons(await authorizeRows(site, ann, [rows[0]]))).toEqual([
      expect.stringMatching(/"ann".*gateway_rights_file/),
    ]);
    await site.reload({ gateway_rights_file: "user ann\npath root.guest" });
    expect(await allowed(site, ann, rows)).toEqual(["root.guest.c1"]);
  });
});
