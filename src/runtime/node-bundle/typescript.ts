/**
 * Lets a plug-in's thread import TypeScript. Node's own support is left unused, because Debian builds Node.js
 * without it, and because it refuses enums, which Bun and Deno accept.
 */
import { readFileSync } from "node:fs";
import { registerHooks } from "node:module";
import { transform } from "sucrase";

registerHooks({
  load(url, context, nextLoad) {
    const file = new URL(url);
    if (file.protocol !== "file:" || !/\.m?ts$/.test(file.pathname)) return nextLoad(url, context);
    const { code } = transform(readFileSync(file, "utf8"), { transforms: ["typescript"], disableESTransforms: true });
    return { format: "module", source: code, shortCircuit: true };
  },
});
