import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { createServer } from "node:net";
import mqtt from "mqtt";
import { isListening } from "../../scripts/shared/ports.ts";
import { mustRun } from "../../scripts/shared/processes.ts";
import { binaryPath } from "../support/gateway.ts";
import { sharedIotdb } from "../support/iotdb.ts";
import { eventually, freePort, lacksIotdb, ROOT, Service, tempFolder, uniqueName } from "../support/tools.ts";

/** With no terminal and no input, as under a script. */
function startDemo(port, env) {
  const command = [process.execPath, "scripts/demo/main.ts", "--port", `${port}`, "--http-port", `${freePort()}`];
  const demo = new Service("The demo", command, { cwd: ROOT, env: { GATEWAY_TEST_BINARY: binaryPath(), ...env } });
  let seen = 0;
  return Object.assign(demo, {
    /** Waits for output that follows what was last waited for. */
    async next(pattern) {
      await demo.until(() => pattern.test(demo.output.slice(seen)), { timeout: 60_000, what: String(pattern) });
      const match = pattern.exec(demo.output.slice(seen));
      seen += match.index + match[0].length;
      return match[1];
    },
    [Symbol.asyncDispose]: () => demo.stop(),
  });
}

test.skipIf(lacksIotdb())(
  "the demo shows stored rows, a silent device and one that needs a route, takes the user's messages and recovers from a cut link",
  async () => {
    await using demo = startDemo(freePort(), { IOTDB_TEST_URL: (await sharedIotdb()).url });
    const page = await demo.next(/Status page +(\S+)/);
    const url = await demo.next(/MQTT +(\S+)/);
    const fix = await demo.next(/^ +(\S+ suggest .*)\n/m);
    expect((await fetch(page)).status).toBe(200);
    await demo.next(/Read back from IoTDB: \S+ +root\.demo\.plant\.pump\.rpm = 1\d{3}/);
    await demo.until(() => demo.output.includes("Rejected, on topic plant/plc"), { what: "the PLC's reject" });
    await mustRun(fix.split(" "));
    await demo.next(/root\.demo\.plant\.plc\.\S*Oven\S* = 1[78]\d/);
    await demo.until(() => demo.output.includes("Gone silent: plant/boiler"), { what: "the boiler's silence" });

    demo.signal("SIGUSR2");
    await demo.next(/The link is cut/);
    const name = uniqueName();
    const client = await mqtt.connectAsync(url, { username: "root", password: "root" });
    await client.publishAsync(`${name}/fridge`, '{"celsius":4.5}', { qos: 1 });
    await client.endAsync();
    await demo.next(/Link down: .* [1-9]\d* in the backlog/);
    expect(demo.output).not.toContain(name);

    demo.signal("SIGUSR2");
    await demo.next(new RegExp(`root\\.demo\\.${name}\\.fridge\\.celsius = 4\\.5`));
  },
);

test("without Java and with its port taken, the demo queues on another port, and leaves nothing behind", async () => {
  const taken = freePort();
  const portOwner = createServer().listen(taken, "127.0.0.1");
  await using demo = startDemo(taken, { PATH: tempFolder() });
  await demo.next(/java is not installed\.\nThe gateway runs alone/);
  const port = Number(await demo.next(new RegExp(`Port ${taken} is taken, so MQTT is on (\\d+)`)));
  portOwner.close();
  const conf = await demo.next(/Settings +(\S+)/);
  await demo.next(/0 in IoTDB, [1-9]\d* in the backlog/);

  demo.signal("SIGINT");

  expect(await demo.exited).toBe(0);
  expect(existsSync(conf)).toBe(false);
  await eventually(async () => !(await isListening(port)));
});
