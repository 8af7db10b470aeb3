/** The bytes on the link to IoTDB, in both directions and above TCP. */
import { eventually } from "../../shared/eventually.ts";
import { startLink } from "../../shared/link.ts";
import type { Properties } from "../../shared/project.ts";
import type { Bench } from "../bench.ts";
import { skipped, untilForwarded } from "../contenders.ts";
import { type Figure, figure, median } from "../figure.ts";
import { prepareLoad, runLoad } from "../load/generator.ts";
import { now, STANDARD_LOAD } from "../load/plan.ts";
import { fill, goOnline, startOffline } from "./backlog.ts";

const TWENTY_DEVICES = { ...STANDARD_LOAD, clients: 20, devices: 20, rate: 20 };
const COMPRESSED = { gateway_uplink_compression: true };
const DEADBAND = { "gateway_route.all.topic": "#", "gateway_route.all.deadband.*": "0.2" };
/** Each steady load is measured over whole intervals that last at least this long. */
const MIN_SECONDS = 60;
const IDLE_MINUTES = 5;
const RECONNECTS = 5;

/** A gateway behind a link that counts. */
async function startMetered(bench: Bench, settings: Properties) {
  const link = await startLink(bench.iotdb.url);
  const gateway = await bench.startGateway({ iotdb: link, settings });
  return {
    link,
    gateway,
    bytes: (): number => link.bytesUp + link.bytesDown,
    async reconnect(): Promise<void> {
      const { connections } = link;
      link.cut();
      await link.restore();
      await eventually(() => link.connections > connections);
      await eventually(async () => (await gateway.snapshot()).forward.link.state === "up");
    },
    async [Symbol.asyncDispose](): Promise<void> {
      await gateway.kill();
      link.cut();
    },
  };
}

/** The first send creates the series, so the count starts in the middle of the interval after it. */
async function bytesPerRow(bench: Bench, interval: number, settings: Properties): Promise<number> {
  const seconds = Math.max(MIN_SECONDS, interval);
  const settling = Math.max(10, interval + Math.min(5, interval / 2));
  const location = bench.newLocation();
  await using site = await startMetered(bench, { ...settings, gateway_uplink_interval: `${interval}s` });
  const messages = TWENTY_DEVICES.rate * (settling + seconds + 10);
  await using generator = await prepareLoad({ ...TWENTY_DEVICES, location, port: site.gateway.port, messages });
  const publishing = generator.run();
  const readAfter = async (wait: number): Promise<{ rows: number; bytes: number }> => {
    await Bun.sleep(wait * 1000);
    const { forwarded, ignored } = (await site.gateway.snapshot()).messages;
    return { rows: forwarded + ignored, bytes: site.bytes() };
  };
  const first = await readAfter(settling);
  const last = await readAfter(seconds);
  await publishing;
  await generator[Symbol.asyncDispose]();
  // A stop sends only what an interval has gathered.
  if (interval === 0) await untilForwarded(site.gateway, messages);
  await site.gateway.stop();
  if (!("gateway_route.all.topic" in settings)) await bench.assertStored(location, TWENTY_DEVICES, messages);
  return (last.bytes - first.bytes) / (last.rows - first.rows);
}

async function idleBytesPerMinute(bench: Bench, interval: string): Promise<number> {
  await using site = await startMetered(bench, { ...COMPRESSED, gateway_uplink_interval: interval });
  await Bun.sleep(10_000);
  const before = site.bytes();
  await Bun.sleep(IDLE_MINUTES * 60_000);
  return (site.bytes() - before) / IDLE_MINUTES;
}

/** What a lost connection costs: the login, and the check that IoTDB still has the latest rows. */
async function reconnectBytes(bench: Bench): Promise<number[]> {
  await using site = await startMetered(bench, {});
  const { gateway } = site;
  await runLoad({ ...TWENTY_DEVICES, location: bench.newLocation(), port: gateway.port, messages: 100 });
  await untilForwarded(gateway, 100);
  const samples: number[] = [];
  while (samples.length < RECONNECTS) {
    const bytes = site.bytes();
    await site.reconnect();
    await Bun.sleep(2000);
    samples.push(site.bytes() - bytes);
  }
  return samples;
}

/** Byte counts do not depend on the machine's speed, so all of these run at the same time. */
export function metered(bench: Bench): Promise<Figure[]> {
  const steady = async (interval: number, how: string, settings: Properties, atMost?: number): Promise<Figure> => {
    const name = `20 devices at 1 a second, interval ${interval} s, ${how}`;
    return figure(name, "bytes a row", await bytesPerRow(bench, interval, settings), atMost ? { atMost } : undefined);
  };
  const idle = async (interval: string, target?: Figure["target"]): Promise<Figure> =>
    figure(`Idle, interval ${interval}`, "bytes a minute", await idleBytesPerMinute(bench, interval), target);
  return Promise.all([
    ...[0, 1, 10, 30, 120].flatMap((interval) => [
      steady(interval, "not compressed", {}, interval === 30 ? 55 : undefined),
      steady(interval, "compressed", COMPRESSED, interval === 30 ? 12 : undefined),
    ]),
    steady(120, "compressed, deadband 0.2", { ...COMPRESSED, ...DEADBAND }),
    idle("0"),
    idle(`${IDLE_MINUTES}m`, { atMost: 80 }),
    reconnectBytes(bench).then((samples) => figure("A reconnect, with 20 devices", "bytes", samples)),
  ]);
}

async function drainThroughLink(bench: Bench, settings: Properties): Promise<{ bytes: number; rate: number }> {
  const { messages } = bench.sizes;
  const location = bench.newLocation();
  await using gateway = await startOffline(bench, { settings });
  await fill(gateway, location, 0, messages);
  await bench.flush();
  using link = await startLink(bench.iotdb.url);
  const start = await goOnline(gateway, link.url);
  await untilForwarded(gateway, messages);
  const rate = (messages * 1000) / (now() - start);
  await bench.assertStored(location, STANDARD_LOAD, messages);
  return { bytes: (link.bytesUp + link.bytesDown) / messages, rate };
}

/** Drains with and without compression. After a round of each to warm up, they take turns. */
export async function uplink(bench: Bench): Promise<Figure[]> {
  const rounds = [];
  for (let number = 0; number <= bench.sizes.rounds; number++) {
    const round = { plain: await drainThroughLink(bench, {}), compressed: await drainThroughLink(bench, COMPRESSED) };
    if (number > 0) rounds.push(round);
  }
  const [plain, compressed] = [rounds.map((round) => round.plain), rounds.map((round) => round.compressed)];
  const all = (drains: typeof plain, measure: "bytes" | "rate"): number[] => drains.map((drain) => drain[measure]);
  const share = (100 * median(all(compressed, "rate"))) / median(all(plain, "rate"));
  return [
    figure("Uplink while draining", "bytes a row", all(plain, "bytes"), { atMost: 45 }),
    figure("Uplink while draining, compressed", "bytes a row", all(compressed, "bytes"), { atMost: 8 }),
    figure("Drain through the link", "messages/s", all(plain, "rate")),
    figure("Drain through the link, compressed", "messages/s", all(compressed, "rate")),
    figure("Drain, compressed: share of the uncompressed rate", "%", share, { atLeast: 70 }),
  ];
}

/**
 * What a restart of IoTDB costs: after a pause in the writes, when it has lost nothing, and in the middle of them.
 * The gateways run side by side, and each has a tail of `messages` rows.
 */
export async function resend(bench: Bench): Promise<Figure[]> {
  const [node] = bench.iotdb.dataNodes;
  if (!node) return skipped("The resend", "it restarts IoTDB, so it cannot use IOTDB_TEST_URL") ?? [];
  await using plain = await startMetered(bench, {});
  await using gathering = await startMetered(bench, { gateway_uplink_interval: "1s" });
  await using compressed = await startMetered(bench, COMPRESSED);
  const sites = Object.entries({ "default settings": plain, "interval 1 s": gathering, compressed }).map(
    ([name, site]) => ({
      name,
      site,
      plan: { ...TWENTY_DEVICES, location: bench.newLocation(), port: site.gateway.port },
    }),
  );
  const figures: Figure[] = [];
  let sent = 0;
  const publish = async (messages: number, rate: number): Promise<void> => {
    await Promise.all(sites.map(({ plan }) => runLoad({ ...plan, after: sent, messages, rate })));
    sent += messages;
    for (const { site } of sites) await untilForwarded(site.gateway, sent);
  };
  const restart = async (title: string): Promise<void> => {
    await node.kill();
    for (const { site } of sites) site.link.cut();
    const before = sites.map(({ site }) => site.bytes());
    await node.start();
    for (const { site } of sites) await site.link.restore();
    for (const [index, { name, site, plan }] of sites.entries()) {
      const isRepaired = async (): Promise<boolean> => {
        const { link, toResend } = (await site.gateway.snapshot()).forward;
        return link.state === "up" && toResend === 0;
      };
      await eventually(isRepaired, { timeout: 600_000, interval: 500 });
      await bench.assertStored(plan.location, plan, sent);
      const tail = `a tail of ${sent.toLocaleString("en-US")} rows`;
      figures.push(figure(`${title}, ${tail}, ${name}`, "kB", (site.bytes() - (before[index] ?? 0)) / 1000));
    }
  };
  // A gateway sees a restart by a session number that has not risen, so these must be as high as on a server in use.
  for (const { site } of [...sites, ...sites]) await site.reconnect();
  await publish(bench.sizes.messages, 0);
  await bench.flush();
  await restart("IoTDB restarts and has lost nothing");
  await publish(5000, 1000);
  await restart("IoTDB is killed during writes");
  return figures;
}
