/** `npm test`: lint, types and every test file. `npm test -- queue` runs only the files whose path has that word. */
import { missingIotdbTool } from "./iotdb/jars.ts";
import { findOrStartIotdb } from "./iotdb/server.ts";
import { buildBinary } from "./shared/gateway.ts";
import { exitOnSignal, mustRun, Service } from "./shared/processes.ts";
import { ROOT, tempFolder } from "./shared/project.ts";

const PARALLEL_FILES = 2;
const FILE_TIMEOUT = 10 * 60_000;
const SLOW_SECONDS = 15;

const total = { pass: 0, fail: 0, skip: 0 };
const failures: string[] = [];
const durations = new Map<string, number>();

function report(name: string, start: number, detail: string, failure?: string): void {
  const seconds = (performance.now() - start) / 1000;
  durations.set(name, seconds);
  if (failure !== undefined) failures.push(name);
  console.log(`${failure === undefined ? "ok  " : "FAIL"} ${name} (${detail}${seconds.toFixed(1)} s)`);
  if (failure !== undefined) console.log(failure);
}

/** A step before the tests. If it fails, that counts as one failure and the rest still runs. */
async function step<T>(name: string, action: () => Promise<T>): Promise<T | undefined> {
  const start = performance.now();
  try {
    const result = await action();
    report(name, start, "");
    return result;
  } catch (error) {
    total.fail++;
    report(name, start, "", (error as Error).message);
    return undefined;
  }
}

/** Each file gets a process of its own, so a crash or a leak stays in that file. */
async function runFile(file: string, env: Record<string, string | undefined>): Promise<void> {
  const start = performance.now();
  const tests = new Service(file, [process.execPath, "test", "--only-failures", `./${file}`], { cwd: ROOT, env });
  const timer = setTimeout(() => tests.signal("SIGKILL"), FILE_TIMEOUT);
  const code = await tests.exited;
  clearTimeout(timer);

  const count = (word: string): number => Number(new RegExp(`^ *(\\d+) ${word}$`, "m").exec(tests.output)?.[1] ?? 0);
  total.pass += count("pass");
  total.skip += count("skip");
  total.fail += Math.max(count("fail"), code === 0 ? 0 : 1);
  report(file, start, `${count("pass")} passed, `, code === 0 ? undefined : `${tests.output}Exit code ${code}\n`);
  for (const reason of new Set(tests.output.match(/^Skipping .*/gm))) console.log(`     ${reason}`);
}

/** Slow files come first, so that none is still running alone at the end. */
function testFiles(words: readonly string[]): string[] {
  const isSlow = (file: string): number => Number(/^test\/(e2e|sim)\//.test(file));
  return [...new Bun.Glob("test/**/*.test.ts").scanSync(ROOT)]
    .filter((file) => words.length === 0 || words.some((word) => file.includes(word)))
    .sort((a, b) => isSlow(b) - isSlow(a) || a.localeCompare(b));
}

async function checkAndBuild(): Promise<void> {
  await step("lint", () => mustRun(["biome", "check", "--error-on-warnings", "--colors=off"], { cwd: ROOT }));
  await step("types", () => mustRun(["tsc"], { cwd: ROOT }));
  await step("build", buildBinary);
}

exitOnSignal(130);
const words = process.argv.slice(2);
const files = testFiles(words);
if (files.length === 0) {
  console.error(`No test file has ${words.join(" or ")} in its path.`);
  process.exit(1);
}

const wantIotdb = process.env.CI || !missingIotdbTool();
const [iotdb] = await Promise.all([wantIotdb ? step("start IoTDB", findOrStartIotdb) : undefined, checkAndBuild()]);
const env = { IOTDB_TEST_URL: iotdb?.url, TMPDIR: tempFolder("tests"), NO_COLOR: "1", FORCE_COLOR: undefined };
await Promise.all(
  Array.from({ length: PARALLEL_FILES }, async () => {
    for (let file = files.shift(); file; file = files.shift()) await runFile(file, env);
  }),
);
await iotdb?.stop();

const slow = [...durations].filter(([, seconds]) => seconds >= SLOW_SECONDS).sort((a, b) => b[1] - a[1]);
if (slow.length > 0) console.log("\nSlowest:");
for (const [name, seconds] of slow) console.log(`${seconds.toFixed(0).padStart(5)} s  ${name}`);
if (failures.length > 0) console.log(`\nFailed: ${failures.join(", ")}`);
console.log(`\n${total.pass} passed, ${total.fail} failed${total.skip > 0 ? `, ${total.skip} skipped` : ""}`);
process.exit(total.fail === 0 ? 0 : 1);
