/** `npm run simulate -- 0 10000` runs that range of seeds. `npm run simulate -- 42` runs one, and prints what happened. */
import { simulate } from "./simulate.ts";

const [from = 0, to = from + 1] = process.argv.slice(2).map(Number);
if (!Number.isInteger(from) || !Number.isInteger(to) || to <= from) {
  console.error("Give one seed, or the first and one past the last, as in: npm run simulate -- 0 10000");
  process.exit(64);
}
const totals = { failed: 0, acknowledged: 0, events: 0 };
for (let seed = from; seed < to; seed++) {
  const { verdicts, acknowledged, events, theme, trace } = await simulate(seed).catch((error) => {
    throw new Error(`Seed ${seed} could not be run`, { cause: error });
  });
  if (to === from + 1) for (const [time, text] of trace) console.log((time / 1000).toFixed(4).padStart(10), text);
  for (const verdict of verdicts.slice(0, 3)) console.log(`Seed ${seed} (${theme}): ${verdict.slice(0, 500)}`);
  totals.failed += Math.min(1, verdicts.length);
  totals.acknowledged += acknowledged;
  totals.events += events;
}
const { user, system } = process.cpuUsage();
console.log(`${to - from} seeds, ${totals.events} faults and actions, ${totals.acknowledged} acknowledged messages`);
console.log(`${((user + system) / 1000 / (to - from)).toFixed(1)} ms of CPU a seed`);
console.log(`${totals.failed} seeds failed`);
process.exit(totals.failed === 0 ? 0 : 1);
