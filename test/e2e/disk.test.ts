import { describe, expect, test } from "bun:test";
import { cpSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { startLink } from "../../scripts/shared/link.ts";
import { binaryPath, row, startGateway, TestGateway } from "../support/gateway.ts";
import { sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { FIRST_TIME, publishRows } from "../support/steady.ts";
import { eventually, lacks, lacksIotdb, tempFolder } from "../support/tools.ts";

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true }).filter((name) => statSync(join(folder, name)).isFile());

/** With -D the gateway stays our child, and strace ends when it does. */
const traced = (output, ...flags) => ["strace", "-D", "-f", "-y", "-xx", "-o", output, ...flags, binaryPath()];

describe.skipIf(lacks("strace"))("traced with strace", () => {
  test("a PUBACK is sent only after the sync of its segment has returned", async () => {
    const output = join(tempFolder("trace"), "calls");
    const flags = ["-e", "trace=fdatasync,sendto,sendmsg,write,writev", "-e", "inject=fdatasync:delay_enter=50000"];
    await using gateway = await startGateway({ command: traced(output, ...flags) });
    const client = await gateway.connect();
    await client.publishAsync("first", "makes the segment", { qos: 1 });
    const before = statSync(output).size;
    for (let count = 0; count < 3; count++) await client.publishAsync("a", "1", { qos: 1 });
    await gateway.stop();

    const events = readFileSync(output, "latin1").slice(before).split("\n");
    const kinds = events.map((line) => (/fdatasync.* = 0/.test(line) ? "S" : /"\\x40\\x02/.test(line) ? "A" : ""));
    expect(kinds.join("")).toMatch(/^A?(S+A){3}S*$/);
  });
});

test.skipIf(lacks("prlimit"))(
  "a failing write sends no ack and disconnects no client, and the gateway recovers by itself",
  async () => {
    await using gateway = await startGateway({ command: ["sh", "-c", 'trap "" XFSZ; exec "$@"', "sh", binaryPath()] });
    const limitFileSize = (bytes) => Bun.$`prlimit --pid ${gateway.pid} --fsize=${bytes}:`;
    const client = await gateway.connect({ keepalive: 1 });
    await client.publishAsync("a", "before", { qos: 1 });
    await limitFileSize(10);
    const ack = client.publishAsync("a", "during", { qos: 1 });
    await gateway.logged("No message is acknowledged");

    expect(await Promise.race([ack, Bun.sleep(3000).then(() => "no ack")])).toBe("no ack");
    expect(client.connected).toBe(true);
    expect((await fetch(`${gateway.httpUrl}/readyz`)).status).toBe(503);
    await limitFileSize("unlimited");
    await ack;
    await gateway.restart("kill");
    expect((await gateway.status()).messages.queued).toBe(2);
  },
);

test("a second gateway on the same folder is refused, and a newer folder is left untouched", async () => {
  await using gateway = await startGateway();
  const second = new TestGateway({ settings: { gateway_data_dir: gateway.dataDir } });
  expect(await second.cli([])).toMatchObject({ code: 1, stderr: expect.stringContaining("in use by another") });

  await gateway.kill();
  writeFileSync(join(gateway.dataDir, "format"), "mqtt-iotdb data folder, format 3\n");
  const contents = () => filesIn(gateway.dataDir).map((name) => [name, readFileSync(join(gateway.dataDir, name))]);
  const before = contents();
  expect(await second.cli([])).toMatchObject({ code: 1, stderr: expect.stringContaining("has format 3") });
  expect(contents()).toEqual(before);
});

describe.skipIf(lacksIotdb())("with a real IoTDB", () => {
  test("a full queue delays acks and keeps the client connected, until the link returns", async () => {
    const [iotdb, path] = [await sharedIotdb(), uniquePath()];
    using link = await startLink(iotdb.url);
    link.cut();
    await using gateway = await startGateway({ iotdb: link, settings: { gateway_queue_max_size: "64KiB" } });
    const client = await gateway.connect({ keepalive: 1 });
    const publishing = publishRows(client, `${path}.d`, 30_000);
    await gateway.logged("the queue is full");
    await Bun.sleep(3000);
    const { queue, messages } = await gateway.status();
    expect([client.connected, queue.diskBytes <= 64 * 1024, messages.queued < 30_000]).toEqual([true, true, true]);

    await link.restore();
    await publishing;
    expect((await gateway.drained()).messages).toMatchObject({ received: 30_000, forwarded: 30_000 });
    expect(await iotdb.countPoints(`${path}.d.n`)).toBe(30_000);
  });

  test.each([
    ["zeroed", (path) => writeFileSync(path, Buffer.alloc(statSync(path).size))],
    ["truncated", (path) => truncateSync(path, statSync(path).size >> 1)],
    ["missing", (path) => rmSync(path)],
  ])("with any file outside the queue %s, it starts and has its whole backlog", async (_, damage) => {
    await using gateway = await startGateway();
    const path = uniquePath();
    await publishRows(await gateway.connect({ clientId: "pump", clean: false }), `${path}.d`, 100);
    await gateway.kill();
    const intact = tempFolder("intact");
    cpSync(gateway.dataDir, intact, { recursive: true });
    const names = filesIn(intact).filter((name) => !name.startsWith("queue/"));
    expect(names).toEqual(expect.arrayContaining(["format", "lock", "state.db", "state.db-wal"]));

    const iotdb = await sharedIotdb();
    gateway.configure({ gateway_iotdb_urls: iotdb.url });
    for (const name of names) {
      await gateway.kill();
      rmSync(gateway.dataDir, { recursive: true });
      cpSync(intact, gateway.dataDir, { recursive: true });
      damage(join(gateway.dataDir, name));
      await gateway.start();
      await gateway.publish("rows", row(`${path}.d`, FIRST_TIME - 1, { n: 0 }));
      expect((await gateway.drained()).messages, name).toMatchObject({ forwarded: 101, dropped: 0 });
    }
    await eventually(async () => expect(await iotdb.countPoints(`${path}.d.n`)).toBe(101));
  });
});
