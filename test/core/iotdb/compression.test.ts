/** What only compression does. The other files of this folder run their cases with it off and on. */
import { describe, expect, test } from "bun:test";
import { Payloads } from "../../../scripts/bench/load/payloads.ts";
import { startLink } from "../../../scripts/shared/link.ts";
import { createIotdb } from "../../../src/core/iotdb/iotdb.ts";
import { bunRuntime } from "../../../src/runtime/bun.ts";
import { lacksCompression, sharedIotdb, uniquePath } from "../../support/iotdb.ts";
import { lacksIotdb } from "../../support/tools.ts";
import { contextFor, outageOf, reasons, row, T, useFixtures } from "./support.ts";

const ON = { gateway_uplink_compression: true };
const { openWriter, startFake } = useFixtures(ON);
const batch = (time = T, devices = 3, fields = {}) =>
  Array.from({ length: 100 * devices }, (_, n) => row(`root.a.d${n % devices}`, time + n, { v: n + 0.5 }, fields));
const whenCompressed = (fault) => (request) => (request.isCompressed && request.devices.length > 0 ? fault : undefined);

test("the handshake forbids conversions and carries the gateway's login", async () => {
  const fake = await startFake({ precision: "us", passwords: new Map([["gateway", "secret"]]) });
  const writer = await openWriter(fake.url, { gateway_iotdb_username: "gateway", gateway_iotdb_password: "secret" });
  await writer.write(batch());
  expect(fake.handshake).toMatchObject({
    convertOnTypeMismatch: "false",
    markAsPipeRequest: "false",
    timestampPrecision: "us",
    username: "gateway",
    password: "secret",
  });
});

test("a series is created by the ordinary call, which checks its name, and is compressed from then on", async () => {
  const fake = await startFake();
  const requests = [];
  fake.fault = ({ devices, isCompressed }) => void (devices.length > 0 && requests.push(isCompressed));
  const writer = await openWriter(fake.url);
  await writer.write(batch());
  const { bytes, uncompressedBytes } = await writer.write(batch(T + 1000));
  expect(requests).toEqual([false, true, true]);
  expect(uncompressedBytes).toBeGreaterThan(300 * 16);
  expect(bytes).toBeLessThan(uncompressedBytes / 2);
});

test("a failure that is hidden inside a redirection is seen", async () => {
  const fake = await startFake({ fault: whenCompressed({ code: 400, parts: [{ code: 400 }, { code: 1809 }] }) });
  await (await openWriter(fake.url)).write(batch());
  expect(fake.points("root.a.d0.v")).toHaveLength(100);
});

test("one bad device does not keep the others from being compressed, however long the time between batches", async () => {
  const fake = await startFake();
  const { clock } = bunRuntime();
  let now = T;
  const writer = await openWriter(fake.url, {}, { clock: { ...clock, now: () => now } });
  fake.fault = ({ devices }) => (devices.includes("root.a.d7") ? { code: 509, message: "bad name" } : undefined);
  await writer.write(batch(T, 50));
  now += 3_600_000;
  const result = await writer.write(batch(now, 50, { receivedAt: now }));
  expect([result.rows, new Set(reasons(result)).size]).toEqual([4900, 1]);
  expect(result.bytes).toBeLessThan(result.uncompressedBytes / 2);
});

test("a large batch is compressed in slices, with other work between them", async () => {
  const fake = await startFake();
  const { clock, codec } = bunRuntime();
  const events = [];
  const writer = await openWriter(
    fake.url,
    {},
    {
      clock: { ...clock, soon: (run) => events.push("yield") && clock.soon(run) },
      codec: {
        ...codec,
        compress: (bytes, level) => events.push(bytes.length <= 2 ** 18) && codec.compress(bytes, level),
      },
    },
  );
  await writer.write(batch(T, 400));
  expect(events).toEqual(["yield", true, "yield", true, "yield", true]);
  expect(fake.points("root.a.d399.v")).toHaveLength(100);
});

describe("falling back", () => {
  async function writeInSessions(fake, sessions) {
    const context = contextFor(fake.url, ON);
    const iotdb = await createIotdb(context);
    const outcomes = [];
    for (let session = 0; session < sessions; session++) {
      const writer = await iotdb.openWriter();
      outcomes.push((await outageOf(writer.write(batch(T + 1000 * session)))).split(":")[0]);
      writer.close();
    }
    return { outcomes, log: context.log.lines };
  }

  test.each([
    [{ version: "1.3.1" }, undefined, "IoTDB 1.3.1 is not known to take them"],
    [{ version: "3.0.0" }, undefined, "IoTDB 3.0.0 is not known to take them"],
    [
      { fault: ({ isCompressed }) => (isCompressed ? { code: 1802, message: "no" } : undefined) },
      1,
      "refuses them: no",
    ],
    [{ fault: whenCompressed({ code: 1107 }) }, 6, "keeps refusing them (status 1107)"],
  ])("stores everything, stops trying, and says so once (%#)", async (fields, transfers, reason) => {
    const fake = await startFake(fields);
    const { log } = await writeInSessions(fake, 5);
    expect([fake.points("root.a.d0.v").length, fake.calls.pipeTransfer]).toEqual([500, transfers]);
    expect(log).toEqual([expect.stringContaining(reason)]);
  });

  test("a server that ends the connection on each compressed batch gets ordinary ones", async () => {
    const { outcomes, log } = await writeInSessions(await startFake({ fault: whenCompressed("close") }), 4);
    expect(outcomes).toEqual(["unreachable", "unreachable", "unreachable", "no outage"]);
    expect(log).toEqual([expect.stringContaining("keeps ending")]);
  });
});

const db = lacksIotdb() ? undefined : await sharedIotdb();

describe.skipIf(await lacksCompression())("standard rows on a real IoTDB, with the bytes of both directions", () => {
  test.each([
    { devices: 20, rowsEach: 30, isCompressed: true, limit: 12 },
    { devices: 20, rowsEach: 30, isCompressed: false, limit: 55 },
    { devices: 50, rowsEach: 100, isCompressed: true, limit: 8 },
  ])("%j", async ({ devices, rowsEach, isCompressed, limit }) => {
    const path = uniquePath();
    const payloads = new Payloads(
      { devices, columns: 4, rowsPerMessage: 1 },
      { database: "tests", name: path.split(".")[2] },
    );
    let next = 0;
    const nextBatch = () =>
      Array.from({ length: devices * rowsEach }, () => {
        const { device, timestamp, measurements, values } = JSON.parse(payloads.payload(next++));
        return row(device, timestamp, Object.fromEntries(measurements.map((name, index) => [name, values[index]])));
      });
    const link = await startLink(db.url);
    const writer = await openWriter(link.url, { gateway_uplink_compression: isCompressed });
    await writer.write(nextBatch());
    const before = link.bytesUp + link.bytesDown;
    for (let sends = 0; sends < 3; sends++) await writer.write(nextBatch());
    const perRow = (link.bytesUp + link.bytesDown - before) / (3 * devices * rowsEach);
    link.cut();
    expect(await db.countPoints(`${path}.**`)).toBe(4 * next);
    expect(perRow).toBeLessThanOrEqual(limit);
  });
});
