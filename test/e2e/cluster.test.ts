import { expect, test } from "bun:test";
import { row, startGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, startIotdb } from "../support/iotdb.ts";
import { eventually, lacksIotdb } from "../support/tools.ts";

const DEVICES = 5;
const LONG_WAIT = { timeout: 120_000, interval: 500 };

test.skipIf(lacksIotdb())(
  "killing the DataNode in use under load loses nothing and rejects nothing",
  async () => {
    await using cluster = await startIotdb({ dataNodes: 3 });
    await cluster.sql("INSERT INTO root.cluster.first(time, n) VALUES (1, 1)");
    // Losing the leader is the hardest case, because it confirms rows before the other replica has them.
    const [{ RpcPort: leaderPort }] = await eventually(async () => {
      const leaders = (await cluster.sql("SHOW DATA REGIONS")).filter(({ Role }) => Role === "Leader");
      return leaders.length > 0 && leaders;
    }, LONG_WAIT);
    const leader = cluster.dataNodes.find(({ port }) => port === Number(leaderPort));
    const survivors = cluster.dataNodes.filter((node) => node !== leader);
    const urls = [leader, ...survivors].map(({ url }) => url).join();
    await using gateway = await startGateway({ settings: { gateway_iotdb_urls: urls } });

    const client = await gateway.connect();
    let sent = 0;
    let isPublishing = true;
    const publishing = (async () => {
      while (isPublishing) {
        const n = ++sent;
        const publish = (_, device) => client.publishAsync("in", row(`root.cluster.d${device}`, n, { n }), { qos: 1 });
        await Promise.all([...Array.from({ length: DEVICES }, publish), Bun.sleep(5)]);
      }
    })();
    const forward = async () => (await gateway.status()).forward;
    await eventually(async () => (await forward()).rows > 1000, LONG_WAIT);
    expect((await forward()).link.url).toBe(leader.url);
    await leader.kill();
    const { rows: rowsAtKill } = await forward();
    await eventually(async () => (await forward()).rows > rowsAtKill + 1000, LONG_WAIT);
    isPublishing = false;
    await publishing;

    const status = await gateway.drained(LONG_WAIT);
    expect(status.messages).toMatchObject({ forwarded: sent * DEVICES, rejected: 0 });
    expect(survivors.map(({ url }) => url)).toContain(status.forward.link.url);
    await eventually(async () => {
      const stored = await survivors[0].sql(
        "SELECT count(n) AS total, sum(n) AS checksum FROM root.cluster.d* ALIGN BY DEVICE",
      );
      expect(stored.map(({ total, checksum }) => [Number(total), Number(checksum)])).toEqual(
        Array(DEVICES).fill([sent, (sent * (sent + 1)) / 2]),
      );
      return true;
    }, LONG_WAIT);
  },
  IOTDB_TIMEOUT,
);
