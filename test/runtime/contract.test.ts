import { describe, expect, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bundleForNode } from "../../scripts/release/node-bundle.ts";
import { createAuthority } from "../../scripts/shared/certificates.ts";
import { findSupportedNode } from "../../scripts/shared/gateway.ts";
import { lacks, lacksNode, mustRun, ROOT, tempFolder } from "../support/tools.ts";
import { cases } from "./contract/cases.ts";

const script = join(import.meta.dirname, "contract/run.ts");

/** Node.js runs the cases as it runs the gateway, from a bundle. */
async function nodeCommand() {
  const folder = tempFolder("bundles");
  for (const name of ["run", "lock-owner"])
    await bundleForNode(join(folder, `${name}.cjs`), `test/runtime/contract/${name}.ts`);
  return [findSupportedNode(), join(folder, "run.cjs")];
}

const RUNTIMES = {
  Bun: () => [process.execPath, script],
  Deno: () => [join(ROOT, "node_modules/deno/deno"), "run", "--allow-all", script],
  ...(!lacksNode() && { "Node.js": nodeCommand }),
};

const read = ({ cert, key }) => ({ cert: readFileSync(cert, "utf8"), key: readFileSync(key, "utf8") });

async function writeCertificates() {
  const [ca, otherCa] = [await createAuthority("Ours"), await createAuthority("Theirs")];
  const path = join(tempFolder(), "certificates.json");
  const certificates = {
    ca: read(ca).cert,
    otherCa: read(otherCa).cert,
    server: read(await ca.issue("server")),
    otherServer: read(await otherCa.issue("server")),
    misnamed: read(await ca.issue("misnamed", "DNS:elsewhere.invalid")),
    client: read(await ca.issue("pump7")),
    otherClient: read(await otherCa.issue("stranger")),
  };
  writeFileSync(path, JSON.stringify(certificates));
  return path;
}

async function runCases(makeCommand) {
  const output = await mustRun(await makeCommand(), { env: { CERTIFICATES: await writeCertificates() } });
  return output
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
}

describe.skipIf(lacks("openssl")).each(Object.entries(RUNTIMES))("on %s", (_runtime, makeCommand) => {
  // One process runs all the cases, started by the first test.
  let running = null;
  test.each(Object.keys(cases))("%s", async (name) => {
    running ??= runCases(makeCommand);
    expect((await running).find((result) => result.name === name)).toEqual({ name });
  });
});
