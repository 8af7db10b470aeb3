#!/usr/bin/env node
// The start of the one-file bundle for Node.js. The build adds `bundledModules`, which has the program as text.
// An old Node.js could not parse the program, but can parse this part, and so can say which version is needed.
const [MIN_MAJOR, MIN_MINOR] = [22, 16];

const [major, minor] = process.versions.node.split(".").map(Number);
// Node.js 23 got the same features later than 22, and is no longer maintained.
if (major < MIN_MAJOR || major === 23 || (major === MIN_MAJOR && minor < MIN_MINOR)) {
  console.error(
    `mqtt-iotdb needs Node.js ${MIN_MAJOR}.${MIN_MINOR} or later (not 23), and this is ${process.version}.`,
  );
  process.exit(1);
}

// Node.js 22 warns that SQLite is experimental, and a plug-in's ES module is found without a package.json to say so.
const emitWarning = process.emitWarning;
process.emitWarning = (warning, ...details) => {
  if (!/SQLite is an experimental|Module type of/.test(warning)) emitWarning(warning, ...details);
};

// mqtt-packet keeps small buffers for ever, and each would keep the whole 8 KiB pool that it was cut from.
Buffer.poolSize = 0;

// A bundled module's URL is that of this file, with the module's name as the query.
const prefix = `${require("node:url").pathToFileURL(__filename)}?`;
const modules = bundledModules();
require("node:module").registerHooks({
  resolve(specifier, context, nextResolve) {
    const isBundled = String(context.parentURL).startsWith(prefix) && specifier.startsWith("./");
    return isBundled ? { url: prefix + specifier.slice(2), shortCircuit: true } : nextResolve(specifier, context);
  },
  load(url, context, nextLoad) {
    if (!url.startsWith(prefix)) return nextLoad(url, context);
    return { format: "module", source: modules[url.slice(prefix.length)], shortCircuit: true };
  },
});

async function start(names) {
  for (const name of names) await import(`${prefix}${name}.js`);
}

const { isMainThread } = require("node:worker_threads");
start(isMainThread ? ["polyfills", "main"] : ["polyfills", "typescript", "module-worker"]);
