import type { Runtime } from "../core/ports.ts";

/** Set in the one-file bundle for Node.js, which adds what Node.js lacks. See `node-bundle/`. */
declare const BUILD_FOR_NODE: true | undefined;

/** The adapter for the runtime that this code is running on. */
export async function loadRuntime(): Promise<Runtime> {
  if ("Bun" in globalThis) return (await import("./bun.ts")).bunRuntime();
  if ("Deno" in globalThis) return (await import("./deno.ts")).denoRuntime();
  if (typeof BUILD_FOR_NODE === "boolean") return (await import("./node.ts")).nodeRuntime();
  throw new Error("The gateway runs on Bun or Deno. From Node.js, start the mqtt-iotdb command instead.");
}
