import { describe, expect, test } from "bun:test";
import { copyFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { findSupportedNode, nodeBundlePath } from "../../scripts/shared/gateway.ts";
import { row, startGateway, TestGateway } from "../support/gateway.ts";
import { lacksNode, run, tempFolder } from "../support/tools.ts";

describe.skipIf(lacksNode())("the bundle for Node.js", () => {
  test.each(["12.22.12", "20.19.2", "22.15.1", "23.11.0"])("names the version that it needs on %s", async (version) => {
    const pretend = join(tempFolder(), "pretend.cjs");
    const redefine = (owner, key, value) => `Object.defineProperty(${owner}, "${key}", { value: "${value}" });`;
    writeFileSync(
      pretend,
      redefine("process.versions", "node", version) + redefine("process", "version", `v${version}`),
    );
    expect(await run([findSupportedNode(), "--require", pretend, nodeBundlePath()])).toEqual({
      code: 1,
      stdout: "",
      stderr: `mqtt-iotdb needs Node.js 22.16 or later (not 23), and this is v${version}.\n`,
    });
  });

  test("either runs or says so in one line on the Node.js of this machine", async () => {
    const { stdout, stderr } = await run(["node", nodeBundlePath(), "--version"]);
    expect(stdout + stderr).toMatch(/^mqtt-iotdb (needs|.* on) Node\.js .*\n$/);
  });

  test("loads TypeScript plug-ins without Node's help, under any file name and through a link", async () => {
    const folder = tempFolder("a folder #1?");
    copyFileSync(nodeBundlePath(), join(folder, "gateway"));
    symlinkSync(join(folder, "gateway"), join(folder, "link"));
    const gateway = new TestGateway({
      command: [findSupportedNode(), "--no-experimental-strip-types", join(folder, "link")],
      settings: { mqtt_payload_formatter: "Hex" },
      files: {
        "package.json": "{}",
        "ext/mqtt/_units.ts": "export enum Scale { Deci = 10 }",
        "ext/mqtt/plain.js": 'export default { name: "Plain", format: () => null };',
        "ext/mqtt/hex.ts": `import type { PayloadFormatter } from "mqtt-iotdb";
          import { Scale } from "./_units.ts";
          export default {
            name: "Hex",
            format: (bytes) => [{ device: "d", measurements: ["h", "v"], values: [bytes.toHex(), bytes[0]! / Scale.Deci] }],
          } satisfies PayloadFormatter;`,
      },
    });
    const { code, stdout, stderr } = await gateway.cli(["explain", "--topic", "t"], { input: "z" });
    expect({ code, stdout }).toEqual({ code: 0, stdout: expect.stringMatching(/7a.*12\.2/s) });
    expect(stderr).not.toMatch(/warning|not loaded/i);
  });

  test("serves the status page, and keeps a backlog that the binary can read", async () => {
    await using gateway = await startGateway({ runtime: "node", settings: { gateway_http_password: "pw" } });
    await gateway.publish("t", row("root.a.b", 1, { n: 1 }));
    const headers = { authorization: `Basic ${btoa("root:pw")}` };
    expect((await fetch(gateway.httpUrl)).status).toBe(401);
    expect(await (await fetch(`${gateway.httpUrl}/metrics`, { headers })).text()).toContain("backlog_messages 1\n");
    expect(await (await fetch(`${gateway.httpUrl}/uplot.js`, { headers })).text()).toContain("uPlot");
    expect((await gateway.status()).messages.queued).toBe(1);
    expect(await gateway.cli(["check"])).toMatchObject({ code: 0, stderr: "" });
    expect(await gateway.stop()).toBe(0);

    const binary = new TestGateway({ settings: { gateway_data_dir: gateway.dataDir } });
    expect((await binary.status()).messages.queued).toBe(1);
  });
});
