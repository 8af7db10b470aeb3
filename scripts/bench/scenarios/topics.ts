import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import mqtt from "mqtt";
import { MAX_TOPICS } from "../../../src/core/topics/list.ts";
import { compile } from "../../release/compile.ts";
import type { GatewayProcess } from "../../shared/gateway.ts";
import { mustRun } from "../../shared/processes.ts";
import { ROOT, tempFolder } from "../../shared/project.ts";
import type { Bench } from "../bench.ts";
import { gatewayContender, skipped } from "../contenders.ts";
import { type Figure, figure } from "../figure.ts";
import { STANDARD_LOAD } from "../load/plan.ts";
import { dropFromCache, memory } from "../meter.ts";
import { alternateRounds } from "../rounds.ts";
import { type RecordCost, SAMPLE_PAYLOAD, sampleTopic } from "../topic-record.ts";

const TITLE = `${MAX_TOPICS.toLocaleString("en-US")} topics`;
const MESSAGES_PER_TOPIC = 3;
const IN_FLIGHT = 1000;
/** The lines of the intake that feed the record and the watchers. */
const RECORDING = /^ *(topics|watchers)\.note\(origin, payload\);\n/gm;

/** In a process of its own, so that nothing else is on the heap. */
async function measureRecordAlone(): Promise<RecordCost> {
  return JSON.parse(await mustRun([process.execPath, join(import.meta.dir, "../topic-record.ts")])) as RecordCost;
}

/** A gateway that stores nothing, so that the number of topics changes only the record. */
async function gatewayWithTopics(bench: Bench, topics: number): Promise<GatewayProcess> {
  const gateway = await bench.startGateway({ settings: { mqtt_payload_formatter: "none" } });
  const client = await mqtt.connectAsync(gateway.url, { username: "root", password: "root" });
  for (let sent = 0; sent < MESSAGES_PER_TOPIC * MAX_TOPICS; sent += IN_FLIGHT) {
    for (let n = sent; n < sent + IN_FLIGHT; n++) client.publish(sampleTopic(n % topics), SAMPLE_PAYLOAD);
    await client.publishAsync(sampleTopic(0), SAMPLE_PAYLOAD, { qos: 1 });
  }
  await client.endAsync();
  const { count } = (await gateway.snapshot()).topics;
  if (count !== topics) throw new Error(`The record has ${count} of ${topics} topics`);
  return gateway;
}

/** Runs in the browser. It must be a function, since the page's content policy forbids evaluating a string. */
function showsText({ selector, text }: { selector: string; text: string }): boolean {
  return document.querySelector(selector)?.textContent?.includes(text) ?? false;
}

/** The time from a user's action until the page shows its result. */
async function timePage(bench: Bench, gateway: GatewayProcess): Promise<Figure[]> {
  const executablePath = Bun.which("chromium") ?? skipped("The page", "chromium is not installed");
  if (!executablePath) return [];
  await using browser = await (await import("playwright-core")).chromium.launch({ executablePath });
  const times = new Map<string, number[]>();
  for (let round = 0; round <= bench.sizes.rounds; round++) {
    await using page = await browser.newPage();
    const time = async (name: string, act: () => Promise<unknown>, selector: string, text: string): Promise<void> => {
      const start = performance.now();
      await act();
      await page.waitForFunction(showsText, { selector, text });
      if (round > 0) times.set(name, [...(times.get(name) ?? []), performance.now() - start]);
    };
    const wanted = MAX_TOPICS - 1 - round;
    const branch = page.getByRole("treeitem", { name: "area7/" });
    await time("load the page", () => page.goto(gateway.httpUrl), "#tree", "area7/");
    await time("open a branch", () => branch.click(), "#tree", "line6/");
    await time("search", () => page.fill("#search", `sensor-${wanted}`), "#tree", sampleTopic(wanted));
    await time("show a topic", () => page.getByRole("treeitem").click(), "#topic-payload", SAMPLE_PAYLOAD);
  }
  return [...times].map(([name, samples]) => figure(`${TITLE}: ${name}`, "ms", samples, { atMost: 1000 }));
}

/** The record of topics when it is full: its memory, and how quickly the page answers. */
export async function manyTopics(bench: Bench): Promise<Figure[]> {
  const { megabytes } = await measureRecordAlone();
  await using few = await gatewayWithTopics(bench, 50);
  await using many = await gatewayWithTopics(bench, MAX_TOPICS);
  await Bun.sleep(bench.sizes.seconds * 1000);
  return [
    figure(`${TITLE}: the record, after garbage collection`, "MB", megabytes, { atMost: 20 }),
    figure(`${TITLE}: the gateway's memory, less that with 50`, "MB", memory(many.pid) - memory(few.pid)),
    ...(await timePage(bench, many)),
  ];
}

/** The gateway has no switch for the record, so this compiles a copy of the source that lacks the calls to it. */
async function compileWithoutRecord(): Promise<string> {
  const copy = tempFolder("source");
  for (const name of ["src", "package.json", "tsconfig.json", "bunfig.toml"]) {
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  }
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  const intake = join(copy, "src/core/gateway/intake.ts");
  const source = readFileSync(intake, "utf8");
  if (source.match(RECORDING)?.length !== 2) throw new Error(`intake.ts no longer has two lines like ${RECORDING}`);
  writeFileSync(intake, source.replace(RECORDING, ""));
  const binary = join(copy, "mqtt-iotdb");
  await compile(binary, [], copy);
  await dropFromCache(binary);
  return binary;
}

/** What the record costs the standard load while no one is watching. */
export async function recordCost(bench: Bench): Promise<Figure[]> {
  const { nanoseconds } = await measureRecordAlone();
  const bare = await bench.startGateway({ command: [await compileWithoutRecord()] });
  await using without = gatewayContender(bare, "Without the record");
  await using usual = gatewayContender(await bench.startGateway(), "With the record");
  const { messages } = bench.sizes;
  const trials = [usual, without].map((contender) => ({ contender, load: STANDARD_LOAD, messages }));
  const roundsOf = await alternateRounds(bench, trials);
  const [recorded, unrecorded] = [roundsOf(usual), roundsOf(without)];
  // Rounds differ by more than the target allows, so the record's own CPU time is a second, steadier measure.
  const share = recorded.of("cpu").map((microseconds) => nanoseconds / 10 / microseconds);
  return [
    ...[usual, without].map((one) => figure(`${one.name}: stored`, "messages/s", roundsOf(one).of("rate"))),
    figure("Rate with the record over without", "times", recorded.over(unrecorded, "rate"), { atLeast: 0.97 }),
    figure("CPU with the record over without", "times", recorded.over(unrecorded, "cpu")),
    figure("The record alone: CPU a message", "ns", nanoseconds),
    figure("The record alone: share of the gateway's CPU", "%", share, { atMost: 3 }),
  ];
}
