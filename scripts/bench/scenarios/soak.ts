import mqtt from "mqtt";
import { eventually } from "../../shared/eventually.ts";
import { type Link, startLink } from "../../shared/link.ts";
import { LOOPBACK } from "../../shared/ports.ts";
import type { Properties } from "../../shared/project.ts";
import type { Bench } from "../bench.ts";
import { skipped, startMosquitto } from "../contenders.ts";
import { type Figure, figure, rounded } from "../figure.ts";
import { Payloads } from "../load/payloads.ts";
import { type RowLocation, STANDARD_LOAD } from "../load/plan.ts";
import { folderBytes, growth, memory, openHandles, sampleDuring } from "../meter.ts";

const LOAD = { ...STANDARD_LOAD, clients: 20, devices: 20 };
const MESSAGES_PER_VISIT = 50;
const PAUSE = 100;
const BAD_PAYLOADS = ['{"device":"root.cut', "\u0000\u0001\u0002", '{"measurements":["a"]}', "[[[[[[[[]]]]]]]]"];

/** Small enough to be reached early, so that disk use can be seen to level off. */
const CAPS = { gateway_queue_max_size: "8MiB", gateway_resend_size: "1MiB", gateway_rejects_max_size: "32KiB" };

function soakSettings({ database, name }: RowLocation, brokerUrl: string): Properties {
  return {
    ...CAPS,
    gateway_uplink_compression: true,
    "gateway_source.plant.url": brokerUrl,
    "gateway_source.plant.topics": "#",
    "gateway_route.tags.topic": "tags/+/{device}",
    "gateway_route.tags.formatter": "auto",
    "gateway_route.tags.device": `root.${database}.${name}.{device}`,
    "gateway_route.tags.rows_from": "tags",
    "gateway_route.tags.measurement": "{row.name}",
    "gateway_route.tags.value_field": "value",
  };
}

/** Breaks the link in a different way each time, for a third of the time. */
async function flap(link: Link, endsAt: number, period: number): Promise<void> {
  const faults = [() => link.cut(), () => link.truncateReply(7), () => link.blackHole(), () => link.throttle(4000)];
  for (let n = 0; performance.now() + period < endsAt; n++) {
    await Bun.sleep((2 * period) / 3);
    faults[n % faults.length]?.();
    await Bun.sleep(period / 3);
    await link.restore();
  }
}

/**
 * 200 messages a second through link faults, with bad payloads, and clients that keep leaving and coming back.
 * A third of the devices send tag lists, which a route reads, and a quarter publish to another broker.
 */
export async function soak(bench: Bench): Promise<Figure[]> {
  const duration = bench.sizes.soakMinutes * 60_000;
  const location = bench.newLocation();
  const payloads = new Payloads(LOAD, location);
  const tagLists = new Payloads({ ...LOAD, format: "tags" }, location);
  await using broker = await startMosquitto(bench);
  if (!broker) return skipped("The soak", "it needs Mosquitto") ?? [];
  const brokerUrl = `mqtt://${LOOPBACK}:${broker.port}`;
  using link = await startLink(bench.iotdb.url);
  await using gateway = await bench.startGateway({ iotdb: link, settings: soakSettings(location, brokerUrl) });
  await eventually(async () => (await gateway.snapshot()).sources[0]?.subscriptions[0]?.state === "granted");
  const endsAt = performance.now() + duration;
  const acked = { good: 0, bad: 0 };

  const device = async (index: number): Promise<void> => {
    const url = index % 4 === 3 ? brokerUrl : gateway.url;
    const [prefix, good] = index % 3 === 0 ? ["tags/", tagLists] : ["", payloads];
    for (let visit = 0, n = index; performance.now() < endsAt; visit++) {
      const clean = index % 2 === 0;
      const clientId = clean ? `soak-${index}-${visit}` : `soak-${index}`;
      const login = { username: "root", password: "root" };
      const client = await mqtt.connectAsync(url, { ...login, clientId, clean, reconnectPeriod: 0 });
      await client.subscribeAsync(payloads.topic(index + 1), { qos: 1 });
      for (let sent = 0; sent < MESSAGES_PER_VISIT; sent++, n += LOAD.devices) {
        await client.publishAsync(prefix + good.topic(n), good.payload(n), { qos: sent % 10 === 0 ? 2 : 1 });
        acked.good++;
        await Bun.sleep(PAUSE * (0.5 + Math.random()));
      }
      await client.publishAsync(payloads.topic(n), BAD_PAYLOADS[visit % BAD_PAYLOADS.length] ?? "", { qos: 1 });
      acked.bad++;
      const withoutDisconnect = visit % 3 === 0;
      await client.endAsync(withoutDisconnect);
    }
  };

  const read = () => ({
    mb: memory(gateway.pid),
    handles: openHandles(gateway.pid),
    disk: folderBytes(gateway.dataDir),
  });
  const progress = setInterval(() => {
    const { mb, handles, disk } = read();
    console.error(`  ${acked.good} acked, ${rounded(mb)} MB, ${handles} handles, ${rounded(disk / 1e6)} MB on disk`);
  }, 60_000);
  const devices = Array.from({ length: LOAD.devices }, (_, index) => device(index));
  const work = Promise.all([...devices, flap(link, endsAt, Math.min(45_000, duration / 5))]);
  const samples = await sampleDuring(work, read).finally(() => clearInterval(progress));

  const isDrained = async (): Promise<boolean> => {
    const { received, queued } = (await gateway.snapshot()).messages;
    return received >= acked.good + acked.bad && queued === 0;
  };
  await eventually(isDrained, { timeout: 300_000, interval: 500 });
  await bench.assertStored(location, LOAD, acked.good);
  const { messages, forward } = await gateway.snapshot();
  const { good, bad } = acked;
  const miscounted = [messages.received - good - bad, messages.forwarded - good, messages.rejected - bad];
  const trend = (title: string, unit: string, values: number[], atMost: number): Figure[] => [
    figure(
      `Soak: highest ${title}`,
      unit,
      values.reduce((a, b) => Math.max(a, b)),
    ),
    figure(`Soak: ${title}, last third over middle third`, "times", growth(values), { atMost }),
  ];
  return [
    figure("Soak: good messages, all in IoTDB", "", good),
    figure("Soak: bad messages", "", bad),
    figure("Soak: outages", "", forward.outages),
    figure("Soak: difference from the clients' counts", "", Math.max(...miscounted.map(Math.abs)), { atMost: 0 }),
    ...trend(
      "memory",
      "MB",
      samples.map(({ mb }) => mb),
      1.1,
    ),
    ...trend(
      "open handles",
      "",
      samples.map(({ handles }) => handles),
      1.1,
    ),
    ...trend(
      "disk use",
      "MB",
      samples.map(({ disk }) => disk / 1e6),
      1.1,
    ),
  ];
}
