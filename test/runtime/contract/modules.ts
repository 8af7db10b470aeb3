import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { DESCRIBE } from "../../../src/core/mapping/formats/plugins/protocol.ts";
import { sleep, until } from "./support.ts";

function spawn({ runtime, folder, defer }, source) {
  const path = join(folder, "a plug-in #1.ts");
  writeFileSync(path, source);
  const thread = runtime.modules.spawn(path);
  defer(() => thread.terminate());
  return thread;
}

export const moduleCases = {
  async "a thread loads TypeScript from any path"(test) {
    const thread = spawn(test, `const name: string = "Tank"; export default { name, format: () => null };`);
    assert.deepEqual(await thread.call(DESCRIBE), { name: "Tank" });
  },

  async "a thread that exits fails its calls, and nothing else"(test) {
    const thread = spawn(test, "process.exit(3);");
    await assert.rejects(thread.call(DESCRIBE), /exited with code 3/);
    await assert.rejects(thread.call(DESCRIBE), /exited with code 3/);
    assert.ok(!process.exitCode);
  },

  async "a thread in an endless loop stops when it is ended"(test) {
    const thread = spawn(
      test,
      `export default { name: "Spin", format(_, { loops }) { for (;;) Atomics.add(loops, 0, 1); } };`,
    );
    await thread.call(DESCRIBE);
    const [loops, progress] = [0, 1].map(() => new Int32Array(new SharedArrayBuffer(4)));
    const call = thread.call({
      payloads: new Uint8Array(),
      sizes: [0],
      contexts: [{ loops }],
      progress,
      abandonedAfter: 300,
    });
    await until("it spins", () => Atomics.load(loops, 0) !== 0);
    thread.terminate();
    await assert.rejects(call);
    for (let before = 0, tries = 0; before !== Atomics.load(loops, 0); await sleep(100)) {
      assert.ok(tries++ < 100, "it is still spinning");
      before = Atomics.load(loops, 0);
    }
  },
};
