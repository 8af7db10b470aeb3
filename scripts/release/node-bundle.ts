import { chmodSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { ROOT } from "../shared/project.ts";
import { describeCommit } from "./compile.ts";

const PARTS = "src/runtime/node-bundle";

/**
 * Writes a program as one file that Node.js runs on any processor. Returns the folders of the packages inside it.
 * The modules stay separate in the file, so that Node.js compiles only those that a run imports.
 */
export async function bundleForNode(outfile: string, main = "src/main.ts"): Promise<string[]> {
  const entries = [main, `${PARTS}/polyfills.js`, `${PARTS}/typescript.ts`, "src/runtime/module-worker.ts"];
  const { outputs, metafile } = await Bun.build({
    entrypoints: entries.map((path) => join(ROOT, path)),
    target: "node",
    splitting: true,
    naming: { entry: "[name].js", chunk: "[name]-[hash].js" },
    minify: { syntax: true, whitespace: true },
    external: ["bun:*"],
    metafile: true,
    // An empty query is the bundle itself, which starts the worker's modules when it is not on the main thread.
    define: { BUILD_FOR_NODE: "true", BUILD_WORKER: '"?"', BUILD_COMMIT: JSON.stringify(await describeCommit()) },
  });

  const modules: Record<string, string> = {};
  const mainName = basename(main).replace(/\.ts$/, ".js");
  for (const output of outputs) {
    const name = basename(output.path);
    modules[name === mainName ? "main.js" : name] = await output.text();
  }
  const loader = readFileSync(join(ROOT, PARTS, "loader.cjs"), "utf8");
  mkdirSync(dirname(outfile), { recursive: true });
  writeFileSync(outfile, `${loader}\nfunction bundledModules() {\n  return ${JSON.stringify(modules, null, 1)};\n}\n`);
  chmodSync(outfile, 0o755);

  const inputs = Object.keys(metafile?.inputs ?? {});
  return [
    ...new Set(inputs.flatMap((path) => /(node_modules\/(@[^/]+\/)?[^/]+\/)+/.exec(path)?.[0].slice(0, -1) ?? [])),
  ];
}
