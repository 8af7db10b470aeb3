/** `npm run simulate -- 0 10000` runs that range of seeds. `npm run simulate -- 42` replays one, and tells its story. */
import { simulate } from "./simulate.ts";

const [from = 0, to = from + 1] = process.argv.slice(2).map(Number);
if (!Number.isInteger(from) || !Number.isInteger(to) || to <= from) {
  console.error("Give one seed, or the first and one past the last, as in: npm run simulate -- 0 10000");
  process.exit(64);
}
const totals = { failed: 0, acknowledged: 0, faults: 0 };
for (let seed = from; seed < to; seed++) {
  const { verdicts, acknowledged, trace } = await simulate(seed);
  if (to === from + 1) console.log(trace.join("\n"));
  for (const verdict of verdicts.slice(0, 3)) console.log(`Seed ${seed}: ${verdict.slice(0, 500)}`);
  totals.failed += Math.min(1, verdicts.length);
  totals.acknowledged += acknowledged;
  totals.faults += trace.filter((line) => line.includes(" FAULT ")).length;
}
console.log(`${to - from} seeds, ${totals.faults} faults, ${totals.acknowledged} acknowledged messages`);
console.log(`${totals.failed} seeds failed`);
process.exit(totals.failed === 0 ? 0 : 1);
