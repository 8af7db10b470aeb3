import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { startGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, startIotdb, uniquePath } from "../support/iotdb.ts";
import { publishRows, publishSteadily } from "../support/steady.ts";
import { eventually, lacksIotdb } from "../support/tools.ts";

const COMPRESSED = { gateway_uplink_compression: true };
const FLUSHED_ROWS = 10_000;

describe.skipIf(lacksIotdb())("a real IoTDB that fails", () => {
  let iotdb: Awaited<ReturnType<typeof startIotdb>>;
  beforeAll(async () => {
    iotdb = await startIotdb();
  }, IOTDB_TIMEOUT);
  afterAll(() => iotdb?.stop());

  const expectPointCount = (path, count) =>
    eventually(async () => expect(await iotdb.countPoints(`${path}.**`)).toBe(count), {
      timeout: 90_000,
      interval: 500,
    });

  test(
    "SIGKILL under steady writes loses nothing: with no new traffic, across a gateway restart, and with compression",
    async () => {
      const [running, restarted, control, compressed] = Array.from({ length: 4 }, () => uniquePath());
      await using gateway = await startGateway({ iotdb });
      await using restartedGateway = await startGateway({ iotdb });
      await using withoutTail = await startGateway({ iotdb, settings: { gateway_resend_size: 0 } });
      await using compressing = await startGateway({ iotdb, settings: COMPRESSED });
      // These outlive the kill, so the gateway on a metered link has no need to send them all again.
      await publishRows(await compressing.connect(), `${compressed}.flushed`, FLUSHED_ROWS);
      await compressing.drained();
      await iotdb.sql("FLUSH");
      using first = publishSteadily(await gateway.connect(), (n) => `${running}.d${n % 5}`);
      using second = publishSteadily(await restartedGateway.connect(), () => `${restarted}.d`);
      using third = publishSteadily(await withoutTail.connect(), () => `${control}.d`);
      using fourth = publishSteadily(await compressing.connect(), (n) => `${compressed}.d${n % 5}`);
      await eventually(async () => (await iotdb.countPoints(`${restarted}.**`)) > 200);

      await iotdb.dataNodes[0].kill();
      const [firstCount, secondCount, thirdCount, fourthCount] = await Promise.all(
        [first, second, third, fourth].map((publisher) => publisher.stop()),
      );
      await restartedGateway.stop();
      await iotdb.dataNodes[0].start();
      await restartedGateway.start();

      await expectPointCount(running, firstCount);
      await expectPointCount(restarted, secondCount);
      await expectPointCount(compressed, FLUSHED_ROWS + fourthCount);
      await eventually(async () => expect((await compressing.status()).forward.toResend).toBe(0));
      expect((await compressing.status()).forward.resent).toBeWithin(1, FLUSHED_ROWS);
      const { messages, forward } = await gateway.drained();
      expect(messages).toMatchObject({ received: firstCount, forwarded: firstCount, rejected: 0 });
      expect(forward.resent).toBeGreaterThan(0);
      // The gateway that keeps no tail shows that the server really lost points.
      await withoutTail.drained();
      expect(await iotdb.countPoints(`${control}.**`)).toBeLessThan(thirdCount);
    },
    IOTDB_TIMEOUT,
  );

  test(
    "45 s of read-only, with new devices arriving, makes no reject",
    async () => {
      const [plainPath, compressedPath] = [uniquePath(), uniquePath()];
      await using plain = await startGateway({ iotdb });
      await using compressing = await startGateway({ iotdb, settings: COMPRESSED });
      const newDevices = async (gateway, path) =>
        publishSteadily(await gateway.connect(), (n) => `${path}.d${Math.floor(n / 10)}`, 100);
      using first = await newDevices(plain, plainPath);
      using second = await newDevices(compressing, compressedPath);
      await eventually(async () => (await iotdb.countPoints(`${compressedPath}.**`)) > 0);

      await iotdb.sql("SET SYSTEM TO READONLY");
      await Bun.sleep(45_000);
      const during = [await plain.status(), await compressing.status()];
      await iotdb.sql("SET SYSTEM TO RUNNING");

      for (const { forward } of during)
        expect(forward.link).toMatchObject({ state: "down", outage: { kind: "read-only" } });
      for (const [gateway, publisher, path] of [
        [plain, first, plainPath],
        [compressing, second, compressedPath],
      ]) {
        const count = await publisher.stop();
        await expectPointCount(path, count);
        expect((await gateway.drained()).messages).toMatchObject({ forwarded: count, rejected: 0 });
      }
    },
    IOTDB_TIMEOUT,
  );
});
