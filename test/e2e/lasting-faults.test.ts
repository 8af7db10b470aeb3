import { describe, expect, test } from "bun:test";
import { mkdirSync, readdirSync, renameSync, rmdirSync } from "node:fs";
import { join } from "node:path";
import { startLink } from "../../scripts/shared/link.ts";
import { useFixtures } from "../core/iotdb/support.ts";
import { row, startGateway } from "../support/gateway.ts";
import { sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { FIRST_TIME } from "../support/steady.ts";
import { eventually, lacksIotdb } from "../support/tools.ts";

const SMALL_QUEUE = { gateway_queue_max_size: "1MiB" };

/** Each message takes about 4 KB in the queue. */
async function publishLarge(client, device, count, first = 0) {
  for (let n = first; n < first + count; n++) {
    const padding = crypto.getRandomValues(new Uint8Array(4000)).toBase64();
    const payload = { device, timestamp: FIRST_TIME + n, measurements: ["n"], values: [n], padding };
    await client.publishAsync("rows", JSON.stringify(payload), { qos: 1 });
  }
}

const { startFake } = useFixtures();

test("drain does not end while a message that is partly a reject has postponed rows", async () => {
  const iotdb = await startFake({
    fault: ({ devices }) => (devices.includes("root.a.stuck") ? { code: 906, message: "no region" } : undefined),
  });
  await using gateway = await startGateway({ iotdb });
  await gateway.publish("rows", `[${row("root.a.stuck", FIRST_TIME, { n: 1 })},${row("root", FIRST_TIME, { n: 2 })}]`);
  expect((await gateway.drained()).messages).toMatchObject({ rejected: 1 });
  await gateway.stop();
  const gaveUp = { code: 1, stderr: expect.stringContaining("Gave up: no region") };
  expect(await gateway.cli(["drain", "--timeout", "200ms"])).toMatchObject(gaveUp);

  iotdb.fault = () => undefined;
  expect(await gateway.cli(["drain"])).toMatchObject({ code: 0 });
  expect(iotdb.points("root.a.stuck.n")).toEqual([[FIRST_TIME, 1]]);
});

describe.skipIf(lacksIotdb())("with a real IoTDB", () => {
  test("a message for a database name of 254 letters does not stop the others", async () => {
    const [iotdb, path] = [await sharedIotdb(), uniquePath()];
    await using gateway = await startGateway({ iotdb, settings: SMALL_QUEUE });
    const client = await gateway.connect();
    await client.publishAsync("rows", row(`root.${"a".repeat(254)}.d`, FIRST_TIME, { n: 1 }), { qos: 1 });
    await publishLarge(client, `${path}.d`, 600);
    expect((await gateway.drained()).messages).toMatchObject({ forwarded: 600, rejected: 1 });
  });

  test("an unreadable segment is reported as the disk, is passed, and is sent once it can be read", async () => {
    const [iotdb, path] = [await sharedIotdb(), uniquePath()];
    using link = await startLink(iotdb.url);
    link.cut();
    await using gateway = await startGateway({ iotdb: link, settings: SMALL_QUEUE });
    const client = await gateway.connect();
    await publishLarge(client, `${path}.d`, 60);
    // Stopping finishes the rewriting of closed segments.
    await gateway.restart();
    // A folder in its place cannot be read, even by root.
    const folder = join(gateway.dataDir, "queue");
    const [, name, nextName] = readdirSync(folder).sort();
    const [segment, aside] = [join(folder, name), join(gateway.home, name)];
    const unreadable = Number.parseInt(nextName, 10) - Number.parseInt(name, 10);
    renameSync(segment, aside);
    mkdirSync(segment);
    await link.restore();
    await publishLarge(await gateway.connect(), `${path}.d`, 400, 60);

    await eventually(async () => expect(await iotdb.countPoints(`${path}.d.n`)).toBe(460 - unreadable));
    const { stdout } = await gateway.cli(["status"]);
    expect(stdout).toContain("Partly, the gateway's disk fails.");
    expect(stdout).toContain(`${name} cannot be read`);

    rmdirSync(segment);
    renameSync(aside, segment);
    expect((await gateway.drained({ timeout: 60_000 })).messages).toMatchObject({ forwarded: 460, dropped: 0 });
    expect(await iotdb.countPoints(`${path}.d.n`)).toBe(460);
  });
});
