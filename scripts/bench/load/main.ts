/** The load generator's process. generator.ts starts it and tells it what to do. */
import { once } from "node:events";
import { Payloads } from "./payloads.ts";
import { now, type Outcome, type Plan } from "./plan.ts";
import { Publisher } from "./publisher.ts";

const CONNECTS_AT_ONCE = 100;

const plan = JSON.parse(process.argv[2] ?? "") as Plan;
const payloads = new Payloads(plan, plan.location);
const publishers = Array.from({ length: plan.clients }, (_, index) => new Publisher(plan, index, payloads));
for (let first = 0; first < plan.clients; first += CONNECTS_AT_ONCE) {
  await Promise.all(publishers.slice(first, first + CONNECTS_AT_ONCE).map((publisher) => publisher.connect()));
}
Bun.gc(true);
process.send?.("ready");
await once(process, "message");

const finished = Promise.withResolvers<void>();
const startedAt = now();
let wanted = plan.messages;
let sent = 0;
let acked = 0;

function sendFromNextClient(): void {
  if (sent < wanted) publishers[sent++ % plan.clients]?.send(1);
}

for (const publisher of publishers) {
  publisher.onAck = (count) => {
    acked += count;
    if (acked >= wanted) finished.resolve();
    else if (plan.oneAtATime) sendFromNextClient();
    else if (!plan.rate) publisher.send(count);
  };
}

const { rate } = plan;
if (rate) {
  setInterval(() => {
    const due = Math.min(wanted, ((now() - startedAt) * rate) / 1000);
    while (sent < due) sendFromNextClient();
  }, 1);
  // Messages still in flight are waited for, or the slowest would be left out of the latencies.
  process.on("message", () => {
    wanted = Math.min(wanted, sent + 1);
  });
} else if (plan.oneAtATime) sendFromNextClient();
else for (const publisher of publishers) publisher.send(plan.qos === 0 ? publisher.count : plan.window);

await finished.promise;
const seconds = (now() - startedAt) / 1000;
// Sorting starts only when the parent asks, so that it takes no CPU from a contender that is still writing.
process.send?.({ startedAt, seconds, acked } satisfies Outcome);
process.on("message", (word) => {
  if (word !== "latencies") return;
  const times = publishers.map((one) => one.times.subarray(0, one.acked));
  const sorted = new Float64Array(Bun.concatArrayBuffers(times)).sort();
  process.send?.({ p50: sorted[Math.floor(acked * 0.5)], p99: sorted[Math.floor(acked * 0.99)] });
});
