import process from "node:process";
import { loadRuntime } from "../../../src/runtime/index.ts";

const { disk } = await loadRuntime();
const folder = process.argv[2];
await disk.lock(`${folder}/lock`);
// A second attempt, and a listing, must not release the first lock.
await disk.lock(`${folder}/lock`);
await disk.list(folder);
const store = await disk.openStore(`${folder}/store`);
store.commit([{ space: "s", key: "k", value: "synced" }]);
await store.sync();
console.log("locked");
process.stdin.resume().on("end", () => store.close());
