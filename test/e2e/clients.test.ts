import { describe, expect, test } from "bun:test";
import { join } from "node:path";
import { mavenClassPath } from "../../scripts/iotdb/jars.ts";
import { javaProgram } from "../../scripts/iotdb/java.ts";
import { row, startGateway } from "../support/gateway.ts";
import { sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { eventually, lacks, lacksIotdb, mustRun, ROOT } from "../support/tools.ts";

const TEN = Array.from({ length: 10 }, (_, index) => index + 1);

async function expectTenRows(iotdb, device) {
  const expected = { s1: { type: "DOUBLE", points: TEN.map((n) => [n, `${n}.5`]) } };
  await eventually(async () => expect(await iotdb.seriesUnder(device)).toEqual(expected));
}

describe.skipIf(lacksIotdb()).each(["binary", "deno"])("%s: IoTDB stores the rows", (runtime) => {
  test.skipIf(lacks("mvn"))("of the fusesource Java client", async () => {
    const classPath = await mavenClassPath("fusesource-1.16", ["org.fusesource.mqtt-client:mqtt-client:1.16"]);
    const publisher = await javaProgram(join(ROOT, "test/support/FusesourcePublisher.java"), classPath);
    const iotdb = await sharedIotdb();
    await using gateway = await startGateway({ iotdb, runtime });
    const device = uniquePath();

    await mustRun([...publisher, String(gateway.port), device]);

    await expectTenRows(iotdb, device);
  });

  test.skipIf(lacks("mosquitto_pub"))(
    "of mosquitto_pub, which disconnects at once, at each QoS and version",
    async () => {
      const iotdb = await sharedIotdb();
      await using gateway = await startGateway({ iotdb, runtime });
      const device = uniquePath();

      for (const n of TEN) {
        const version = ["31", "311", "5"][Math.floor(n / 3) % 3];
        const options = `-h 127.0.0.1 -p ${gateway.port} -u root -P root -t sensors/in -q ${n % 3} -V ${version}`;
        await mustRun(["mosquitto_pub", ...options.split(" "), "-m", row(device, n, { s1: n + 0.5 })]);
      }

      await expectTenRows(iotdb, device);
    },
  );
});
