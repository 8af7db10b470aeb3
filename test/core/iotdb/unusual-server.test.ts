import { afterAll, describe, expect, test } from "bun:test";
import { diagnose } from "../../../src/core/iotdb/diagnose.ts";
import { lacksTables, startIotdb, uniquePath } from "../../support/iotdb.ts";
import { lacksIotdb } from "../../support/tools.ts";
import { COMPRESSION_OFF_AND_ON, contextFor, outageOf, reasons, row, tableRow, useFixtures } from "./support.ts";

/** The least that IoTDB takes. */
const FRAME_BYTES = 8 * 2 ** 20;
const NANOS = 1_760_000_000_123_456_789n;
const properties = {
  dn_rpc_thrift_compression_enable: true,
  timestamp_precision: "ns",
  dn_thrift_max_frame_size: FRAME_BYTES,
};
const db = lacksIotdb() ? undefined : await startIotdb({ tls: true, properties });
const hasNoTables = await lacksTables();

describe.skipIf(!db)("a real IoTDB with TLS, the compact protocol, nanoseconds and small frames", () => {
  const { openWriter } = useFixtures();
  const settings = { enable_thrift_ssl: true, gateway_iotdb_ca: db?.ca, dn_rpc_thrift_compression_enable: true };
  afterAll(() => db.stop());

  test.skipIf(hasNoTables).each(COMPRESSION_OFF_AND_ON)("%s, times stay exact in both models", async (_, mode) => {
    const d = uniquePath();
    const writer = await openWriter(db.url, { ...settings, ...mode });
    expect(writer.server.precision).toBe("ns");
    const rows = [
      row(d, NANOS + 1n, { v: 2 }),
      row(d, NANOS, { v: 1 }),
      tableRow("plant", "t", NANOS, { fields: { v: 3 } }),
    ];
    const { readBackPoints } = await writer.write(rows);
    expect((await db.seriesUnder(d)).v.points).toEqual([
      [NANOS, "1.0"],
      [NANOS + 1n, "2.0"],
    ]);
    expect(await db.tableSql(`SELECT v FROM plant.t WHERE time = ${NANOS}`)).toEqual([{ v: "3.0" }]);
    expect(await writer.canReadBack(readBackPoints)).toBe(true);
  });

  test.each(COMPRESSION_OFF_AND_ON)(
    "%s, a batch is cut to the frame limit, and only a row that never fits is rejected",
    async (_, mode) => {
      const d = uniquePath();
      const writer = await openWriter(db.url, { ...settings, ...mode });
      const rows = Array.from({ length: 300 }, (_, index) =>
        row(`${d}.d${index % 2}`, index, { s: "é".repeat(20_000) }),
      );
      rows.push(
        row(`${d}.d0`, 1000, { s: "x".repeat(FRAME_BYTES) }),
        row(`${d}.d0`, 1001, { s: "x".repeat(FRAME_BYTES - 1000) }),
      );
      expect(reasons(await writer.write(rows))).toEqual([expect.stringMatching(/^limit: .*dn_thrift_max_frame_size/)]);
      expect(await db.countPoints(`${d}.**`)).toBe(301);
    },
  );

  test.each(COMPRESSION_OFF_AND_ON)(
    "%s, a read-only server is an outage for known devices, new ones and tables",
    async (_, mode) => {
      const d = uniquePath();
      const writer = await openWriter(db.url, { ...settings, ...mode });
      const rows = [
        row(d, 1, { v: 1 }),
        row(d, 1, { added: 1 }),
        row("root.unheard_of.d", 1, { v: 1 }),
        ...(hasNoTables ? [] : [tableRow("other", "t", 1, { fields: { v: 1 } })]),
      ];
      await writer.write(rows.slice(0, 1));
      await db.sql("SET SYSTEM TO READONLY");
      try {
        for (const one of rows) expect(await outageOf(writer.write([one]))).toMatch(/^read-only: /);
        expect(await outageOf(openWriter(db.url, settings))).toMatch(/^read-only: /);
      } finally {
        await db.sql("SET SYSTEM TO RUNNING");
      }
    },
  );

  test.each([
    [{ gateway_iotdb_ca: undefined }, "Set gateway_iotdb_ca"],
    [{ enable_thrift_ssl: false }, "Set enable_thrift_ssl=true"],
    [{ dn_rpc_thrift_compression_enable: false }, "Set dn_rpc_thrift_compression_enable=true"],
  ])("with %j, the remedy is: %s", async (wrong, remedy) => {
    expect(await diagnose(contextFor(db.url, { ...settings, ...wrong }))).toMatchObject([
      { ok: false, remedy: expect.stringContaining(remedy) },
    ]);
  });
});
