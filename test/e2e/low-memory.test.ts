import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { Service } from "../../scripts/shared/processes.ts";
import { binaryPath, startGateway, TestGateway } from "../support/gateway.ts";
import { storeRowThrough } from "../support/installed.ts";
import { sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { publishRows } from "../support/steady.ts";
import { lacksIotdb } from "../support/tools.ts";

const settings = { gateway_low_memory: true };
const environmentOf = ({ pid }) => readFileSync(`/proc/${pid}/environ`, "utf8");
const hasTopTierOff = (gateway) => environmentOf(gateway).includes("BUN_JSC_useFTLJIT=0");

test.skipIf(lacksIotdb())("with gateway_low_memory, Bun restarts in the same process, and plug-ins work", async () => {
  await using gateway = await storeRowThrough([binaryPath()], {}, { settings });
  expect(hasTopTierOff(gateway)).toBe(true);
  expect(gateway.output.match(/INFO +mqtt-iotdb \d|Saving memory|Warning/g)).toHaveLength(2);
  expect(await gateway.stop()).toBe(0);
});

test.skipIf(lacksIotdb())("with gateway_low_memory, a backlog and the largest message are drained", async () => {
  const [iotdb, path] = [await sharedIotdb(), uniquePath()];
  await using gateway = await startGateway({ settings });
  await publishRows(await gateway.connect(), `${path}.d`, 10_000);
  const large = { device: `${path}.large`, measurements: ["text"], values: ["x".repeat(1_040_000)] };
  await Promise.all([1, 2, 3].map((timestamp) => gateway.publish("t", { ...large, timestamp })));
  await gateway.stop();

  gateway.configure({ gateway_iotdb_urls: iotdb.url });
  expect(await gateway.json(["drain"])).toMatchObject({ forwarded: 10_003, queued: 0 });
  expect(await iotdb.countPoints(`${path}.**`)).toBe(10_003);
});

test("gateway_low_memory=false keeps the top tier of the compiler, and still limits the heap", async () => {
  await using gateway = await startGateway({ settings: { gateway_low_memory: false } });
  expect([hasTopTierOff(gateway), gateway.output.includes("Saving memory")]).toEqual([false, false]);
  expect(environmentOf(gateway)).toContain("BUN_JSC_gcMaxHeapSize=");
});

test("settings from a pipe, which can be read only once, are not lost to a restart", async () => {
  const { conf, port } = new TestGateway({ settings });
  const gateway = new Service("The gateway", ["bash", "-c", 'exec "$0" --conf <(cat "$1")', binaryPath(), conf]);
  await using _ = { [Symbol.asyncDispose]: () => gateway.kill() };
  await gateway.until(() => gateway.output.includes("Saving memory"));
  expect(gateway.output).toContain(`:${port}`);
});
