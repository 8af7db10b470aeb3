import { expect, test } from "bun:test";
import { row, startGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, startIotdb } from "../support/iotdb.ts";
import { eventually, freePort, lacksIotdb } from "../support/tools.ts";

const DEVICES = 10;
const ROWS_EACH = 20_000;
const TOTAL = DEVICES * ROWS_EACH;
const IN_FLIGHT = 50;
const KILLS = 5;

/** Like a device, it sends a message again after a reconnect only if it saw no ack for it. */
async function publishAll(gateway, device, onAck) {
  const client = await gateway.connect({ clientId: device, reconnectPeriod: 50, clean: false });
  let next = 1;
  const sendOneAtATime = async () => {
    while (next <= ROWS_EACH) {
      const n = next++;
      await client.publishAsync("sensors/in", row(`root.outage.${device}`, n, { n }), { qos: 1 });
      onAck();
    }
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, sendOneAtATime));
}

test.skipIf(lacksIotdb())(
  "200,000 messages acknowledged while IoTDB is down and the gateway keeps being killed all reach IoTDB",
  async () => {
    const port = freePort();
    await using gateway = await startGateway({ iotdb: { url: `127.0.0.1:${port}` } });
    const devices = Array.from({ length: DEVICES }, (_, index) => `d${index}`);
    let acked = 0;

    const publishing = Promise.all(devices.map((device) => publishAll(gateway, device, () => acked++)));
    for (let kill = 1; kill <= KILLS; kill++) {
      await eventually(() => acked >= (kill * TOTAL) / (KILLS + 2), { interval: 1, timeout: 60_000 });
      expect(acked).toBeLessThan(TOTAL);
      await gateway.restart("kill");
    }
    await publishing;
    await gateway.restart("kill");

    await using iotdb = await startIotdb({ port });
    const { messages } = await gateway.drained({ timeout: 120_000, interval: 1000 });

    expect(messages).toMatchObject({ forwarded: messages.received, rejected: 0, dropped: 0 });
    const stored = await iotdb.sql("SELECT count(n) AS total, sum(n) AS checksum FROM root.outage.* ALIGN BY DEVICE");
    expect(stored.map(({ Device, total, checksum }) => [Device, Number(total), Number(checksum)])).toEqual(
      devices.map((device) => [`root.outage.${device}`, ROWS_EACH, (ROWS_EACH * (ROWS_EACH + 1)) / 2]),
    );
  },
  IOTDB_TIMEOUT,
);
