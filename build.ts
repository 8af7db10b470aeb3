/**
 * `npm run build [-- --outfile PATH]`: the binary for this machine.
 * `npm run build -- --node [--outfile PATH]`: the one-file bundle for Node.js.
 * `npm run release [-- --outdir PATH --quick]`: every download that docs/install.md lists.
 */
import { parseArgs } from "node:util";
import { compile } from "./scripts/release/compile.ts";
import { bundleForNode } from "./scripts/release/node-bundle.ts";

const { values } = parseArgs({
  options: {
    outfile: { type: "string" },
    node: { type: "boolean", default: false },
    release: { type: "boolean", default: false },
    outdir: { type: "string", default: "dist/release" },
    quick: { type: "boolean", default: false },
  },
});

if (values.release) {
  const { buildRelease } = await import("./scripts/release/release.ts");
  console.log((await buildRelease(values.outdir, values.quick)).join("\n"));
} else {
  const { node, outfile = node ? "dist/mqtt-iotdb.cjs" : "dist/mqtt-iotdb" } = values;
  await (node ? bundleForNode(outfile) : compile(outfile));
  console.log(outfile);
}
