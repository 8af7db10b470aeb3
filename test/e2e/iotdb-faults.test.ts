import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { startGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, startIotdb, uniquePath } from "../support/iotdb.ts";
import { publishSteadily } from "../support/steady.ts";
import { eventually, lacksIotdb } from "../support/tools.ts";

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
    "SIGKILL under steady writes loses nothing, with no new traffic and across a gateway restart",
    async () => {
      const [running, restarted, control] = [uniquePath(), uniquePath(), uniquePath()];
      await using gateway = await startGateway({ iotdb });
      await using restartedGateway = await startGateway({ iotdb });
      await using withoutTail = await startGateway({ iotdb, settings: { gateway_resend_size: 0 } });
      using first = publishSteadily(await gateway.connect(), (n) => `${running}.d${n % 5}`);
      using second = publishSteadily(await restartedGateway.connect(), () => `${restarted}.d`);
      using third = publishSteadily(await withoutTail.connect(), () => `${control}.d`);
      await eventually(async () => (await iotdb.countPoints(`${restarted}.**`)) > 200);

      await iotdb.dataNodes[0].kill();
      const [firstCount, secondCount, thirdCount] = await Promise.all([first.stop(), second.stop(), third.stop()]);
      await restartedGateway.stop();
      await iotdb.dataNodes[0].start();
      await restartedGateway.start();

      await expectPointCount(running, firstCount);
      await expectPointCount(restarted, secondCount);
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
      const path = uniquePath();
      await using gateway = await startGateway({ iotdb });
      using publisher = publishSteadily(await gateway.connect(), (n) => `${path}.d${Math.floor(n / 10)}`, 100);
      await eventually(async () => (await iotdb.countPoints(`${path}.**`)) > 0);

      await iotdb.sql("SET SYSTEM TO READONLY");
      await Bun.sleep(45_000);
      const during = await gateway.status();
      await iotdb.sql("SET SYSTEM TO RUNNING");

      expect(during.forward.link).toMatchObject({ state: "down", outage: { kind: "read-only" } });
      const count = await publisher.stop();
      await expectPointCount(path, count);
      expect((await gateway.drained()).messages).toMatchObject({ forwarded: count, rejected: 0 });
    },
    IOTDB_TIMEOUT,
  );
});
