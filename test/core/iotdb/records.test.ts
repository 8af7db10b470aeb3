import { describe, expect, spyOn, test } from "bun:test";
import { TreeModel } from "../../../src/core/iotdb/write/tree-model.ts";
import { lacksNewTypes, sharedIotdb, uniquePath } from "../../support/iotdb.ts";
import { lacksIotdb, uniqueName } from "../../support/tools.ts";
import { reasons, row, T, useFixtures } from "./support.ts";

const db = lacksIotdb() ? undefined : await sharedIotdb();
const hasOnlyOldTypes = await lacksNewTypes();

const OLD_TYPES = { BOOLEAN: true, INT32: -7, INT64: 9007199254740993n, FLOAT: 0.1, DOUBLE: -1.25, TEXT: "grüß 1.50" };
const NEW_TYPES = { STRING: "", BLOB: Uint8Array.of(0, 255), TIMESTAMP: -5, DATE: "2024-01-31" };

describe.skipIf(!db)("many devices with one row each", () => {
  const { openWriter } = useFixtures({ gateway_uplink_compression: false });

  /**
   * Creates 110 devices, lets `change` alter them behind the writer's back, and writes their next rows. In parts of ten
   * devices, those go as tablets.
   */
  async function outcome({ partSize, aligned, rowOf, change }) {
    const [d, writer] = [uniquePath(), await openWriter(db.url)];
    const rowsAt = (time) =>
      Array.from({ length: 110 }, (_, index) => {
        const [values, types] = rowOf?.(index, time) ?? [{ v: index + 0.5 }];
        return row(`${d}.d${index}`, time, values, { aligned, types });
      });
    await writer.write(rowsAt(T));
    await change?.(d);
    const asRecords = spyOn(TreeModel.prototype, "insertRecords");
    const [rows, results] = [rowsAt(T + 1), []];
    while (rows.length > 0) results.push(await writer.write(rows.splice(0, partSize)));
    const recordRequests = asRecords.mock.calls.length;
    asRecords.mockRestore();
    return {
      recordRequests,
      reasons: results.flatMap(reasons).map((reason) => reason.replaceAll(d, "")),
      postponed: results.flatMap(({ postponed }) => [...postponed.keys()]).length,
      points: results.reduce((sum, { points }) => sum + points, 0),
      stored: await db.seriesUnder(d),
    };
  }

  async function expectSameAsTablets(options) {
    const [records, tablets] = [
      await outcome({ ...options, partSize: 110 }),
      await outcome({ ...options, partSize: 10 }),
    ];
    expect([records.recordRequests, tablets.recordRequests]).toEqual([1, 0]);
    expect({ ...records, recordRequests: 0 }).toEqual(tablets);
    return records;
  }

  test.each([false, true])("stores each type as tablets do, with aligned=%p", async (aligned) => {
    const cases = Object.entries({ ...OLD_TYPES, ...(!hasOnlyOldTypes && NEW_TYPES) });
    const rowOf = (index, time) => {
      const [type, v] = cases[index % cases.length];
      return [{ v, w: time > T && index < 10 ? null : index }, [type, "INT32"]];
    };
    expect(await expectSameAsTablets({ aligned, rowOf })).toMatchObject({ reasons: [], points: 210 });
  });

  test("ends as tablets do when series were deleted, or have other types by now", async () => {
    const change = async (d) => {
      await db.sql(`DELETE TIMESERIES ${d}.d3.v, ${d}.d4.v, ${d}.d5.v, ${d}.d6.v`);
      await db.sql(`CREATE TIMESERIES ${d}.d3.v INT32`);
      await db.sql(`CREATE ALIGNED TIMESERIES ${d}.d5 (v DOUBLE)`);
      await db.sql(`CREATE TIMESERIES ${d}.d6.v.below DOUBLE`);
    };
    const { reasons, points } = await expectSameAsTablets({ change });
    expect(reasons).toEqual([
      expect.stringContaining(".d3.v is INT32 and cannot hold 3.5"),
      expect.stringMatching(/^name: /),
    ]);
    expect(points).toBe(108);
  });

  test("rejects only the row that is older than the TTL", async () => {
    const [d, brief, writer] = [uniquePath(), `root.${uniqueName()}`, await openWriter(db.url)];
    await db.sql(`CREATE DATABASE ${brief}`);
    await db.sql(`SET TTL TO ${brief} 3600000`);
    const devices = [`${brief}.x`, ...Array.from({ length: 110 }, (_, index) => `${d}.d${index}`)];
    await writer.write(devices.map((device) => row(device, Date.now(), { v: 1 })));
    const result = await writer.write(devices.map((device) => row(device, Date.now() - 7_200_000, { v: 2 })));
    expect([result.points, reasons(result)]).toEqual([110, [expect.stringMatching(/^time: .*TTL/)]]);
    expect(await db.countPoints(`${d}.**`)).toBe(220);
    await db.sql(`DELETE DATABASE ${brief}`);
  });
});
