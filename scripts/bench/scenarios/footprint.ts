import type { Bench } from "../bench.ts";
import { untilForwarded } from "../contenders.ts";
import { type Figure, figure } from "../figure.ts";
import { prepareLoad, runLoad } from "../load/generator.ts";
import { type Load, STANDARD_LOAD } from "../load/plan.ts";
import { bytesWritten, cpuSeconds, growth, memory, sampleDuring } from "../meter.ts";

/** A gateway that is connected to IoTDB and has stored one message, and then has nothing to do. */
export async function idle(bench: Bench): Promise<Figure[]> {
  const { seconds } = bench.sizes;
  await using gateway = await bench.startGateway();
  await runLoad({ ...STANDARD_LOAD, location: bench.newLocation(), port: gateway.port, messages: 1 });
  await untilForwarded(gateway, 1);
  await Bun.sleep(seconds * 500);

  const [cpuBefore, bytesBefore] = [cpuSeconds(gateway.pid), bytesWritten(gateway.pid)];
  await Bun.sleep(seconds * 1000);
  return [
    figure("Idle: memory", "MB", memory(gateway.pid), { atMost: 50 }),
    figure("Idle: CPU", "% of a core", (100 * (cpuSeconds(gateway.pid) - cpuBefore)) / seconds, { atMost: 0.5 }),
    figure("Idle: written to disk", "bytes", bytesWritten(gateway.pid) - bytesBefore, { atMost: 0 }),
  ];
}

async function paced(bench: Bench, title: string, load: Load & { rate: number }, atMost: number): Promise<Figure[]> {
  const seconds = 2 * bench.sizes.seconds;
  const messages = Math.ceil(load.rate * seconds);
  const location = bench.newLocation();
  await using gateway = await bench.startGateway();
  await using generator = await prepareLoad({ ...load, location, port: gateway.port, messages });

  const cpuBefore = cpuSeconds(gateway.pid);
  const samples = await sampleDuring(generator.run(), () => memory(gateway.pid));
  const cpu = (100 * (cpuSeconds(gateway.pid) - cpuBefore)) / seconds;
  await untilForwarded(gateway, messages);
  await bench.assertStored(location, load, messages);
  return [
    figure(`${title}: highest memory`, "MB", Math.max(...samples), { atMost }),
    figure(`${title}: memory, last third over middle third`, "times", growth(samples), { atMost: 1.1 }),
    figure(`${title}: CPU`, "% of a core", cpu),
    figure(`${title}: p99 ack`, "ms", (await generator.latencies()).p99),
  ];
}

export function steady(bench: Bench): Promise<Figure[]> {
  return paced(bench, "1,000 messages/s", { ...STANDARD_LOAD, rate: 1000 }, 80);
}

/** Many connections, each publishing every 5 s. */
export function manyClients(bench: Bench): Promise<Figure[]> {
  const { clients } = bench.sizes;
  const load = { ...STANDARD_LOAD, clients, devices: clients, rate: clients / 5 };
  return paced(bench, `${clients.toLocaleString("en-US")} clients`, load, 150);
}
