import { describe, expect, test } from "bun:test";
import { startLink } from "../../scripts/shared/link.ts";
import { row, startGateway } from "../support/gateway.ts";
import { sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { FIRST_TIME, publishRows } from "../support/steady.ts";
import { eventually, lacksIotdb } from "../support/tools.ts";

describe.skipIf(lacksIotdb())("a bad link to a real IoTDB", () => {
  async function site(settings = {}) {
    const iotdb = await sharedIotdb();
    const link = await startLink(iotdb.url);
    const gateway = await startGateway({ iotdb: link, settings });
    const path = uniquePath();
    return {
      link,
      gateway,
      path,
      count: (device = "**") => iotdb.countPoints(`${path}.${device}`),
      publish: async (count, first) => publishRows(await gateway.connect(), `${path}.d`, count, first),
      linkIs: (state) => eventually(async () => expect((await gateway.status()).forward.link.state).toBe(state)),
      async [Symbol.asyncDispose]() {
        await gateway[Symbol.asyncDispose]();
        link[Symbol.dispose]();
      },
    };
  }

  test("neither a link drop nor a gateway restart sends the tail again", async () => {
    await using at = await site();
    await at.publish(5000);
    await at.gateway.drained();
    const sent = at.link.bytesUp;

    at.link.cut();
    await at.linkIs("down");
    await at.link.restore();
    await at.linkIs("up");
    expect(await at.gateway.stop()).toBe(0);
    await at.gateway.start();
    await at.linkIs("up");

    expect(at.link.bytesUp - sent).toBeLessThan(sent / 10);
    expect((await at.gateway.status()).messages).toMatchObject({ received: 5000, forwarded: 5000, queued: 0 });
  });

  test("a link that goes silent, then cuts a reply short, makes no reject", async () => {
    await using at = await site({ gateway_iotdb_timeout: "2s" });
    await at.linkIs("up");
    at.link.blackHole();
    await at.publish(100);
    await at.linkIs("down");
    at.link.cut();
    await at.link.restore();
    await at.gateway.drained();
    at.link.truncateReply(6);
    await at.publish(100, 100);

    expect((await at.gateway.drained()).messages).toMatchObject({ forwarded: 200, rejected: 0 });
    expect(await at.count()).toBe(200);
  });

  test("SIGTERM stops it cleanly while a write hangs, and the next start finishes the job", async () => {
    await using at = await site({ gateway_iotdb_timeout: "10m" });
    await at.linkIs("up");
    at.link.blackHole();
    await at.publish(10);
    expect(await at.gateway.stop()).toBe(0);
    at.link.cut();
    await at.link.restore();
    await at.gateway.start();
    await at.gateway.drained();
    expect(await at.count()).toBe(10);
  });

  test("live_first stores a fresh message while a limited uplink is still sending the backlog", async () => {
    await using at = await site({ gateway_replay_order: "live_first", gateway_uplink_limit: "4KiB" });
    at.link.cut();
    await at.publish(30_000);
    await at.link.restore();
    await at.linkIs("up");
    await at.gateway.publish("rows", row(`${at.path}.fresh`, FIRST_TIME, { n: 1 }));

    await eventually(async () => expect(await at.count("fresh.n")).toBe(1));
    expect(await at.count("d.n")).toBeLessThan(30_000);

    at.gateway.configure({ gateway_uplink_limit: undefined });
    await at.gateway.restart("kill");
    expect((await at.gateway.drained()).messages).toMatchObject({ received: 30_001, forwarded: 30_001 });
    expect(await at.count("d.n")).toBe(30_000);
  });

  test("a wrong IoTDB password pauses forwarding, says so, and keeps the messages", async () => {
    await using at = await site({ gateway_iotdb_password: "not-this" });
    await at.gateway.publish("rows", row(`${at.path}.d`, FIRST_TIME, { n: 1 }), { password: "not-this" });
    await at.gateway.logged(/Forwarding is paused.*password/);
    expect(at.gateway.output).not.toContain("not-this");
    expect((await at.gateway.status()).messages).toMatchObject({ queued: 1, rejected: 0 });

    at.gateway.configure({ gateway_iotdb_password: undefined });
    await at.gateway.restart();
    await at.gateway.drained();
    expect(await at.count()).toBe(1);
  });

  test("drain forwards a folder that was filled with no link, and says so when it cannot", async () => {
    await using at = await site();
    at.link.cut();
    await at.publish(3000);
    await at.gateway.publish("rows", "not json");
    expect((await at.gateway.cli(["drain"])).stderr).toMatch(/another|in use/i);
    await at.gateway.kill();

    const failed = await at.gateway.cli(["drain", "--timeout", "1s"]);
    expect(failed).toMatchObject({ code: 1, stderr: expect.stringContaining("The backlog is kept") });

    await at.link.restore();
    const { code, stdout, stderr } = await at.gateway.cli(["drain", "--json"]);
    expect(code).toBe(0);
    expect(JSON.parse(stdout)).toEqual({ forwarded: 3000, rejected: 1, ignored: 0, dropped: 0, queued: 0 });
    expect(stderr).toContain("100%  3001 of 3001 messages");
    expect(await at.count()).toBe(3000);
  });
});
