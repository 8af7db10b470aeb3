import { expect, test } from "bun:test";
import { join } from "node:path";
import { startGateway } from "../support/gateway.ts";
import { notifySocket } from "../support/notify-socket.ts";
import { eventually, lacks, lacksNode, tempFolder, uniqueName } from "../support/tools.ts";

test.each([
  ["binary", "a path", () => join(tempFolder(), "notify")],
  ["binary", "an abstract name", () => `@${uniqueName()}`],
  ["deno", "an abstract name", () => `@${uniqueName()}`],
  ...(lacksNode() || lacks("systemd-notify") ? [] : [["node", "a path", () => join(tempFolder(), "notify")]]),
])("%s tells systemd at %s of its start, reload and stop, and feeds the watchdog", async (runtime, _kind, name) => {
  using systemd = notifySocket(name());
  const count = (line) => systemd.lines().filter((seen) => seen === line).length;
  await using gateway = await startGateway({ runtime, env: { NOTIFY_SOCKET: systemd.name, WATCHDOG_USEC: "300000" } });
  await eventually(() => count("WATCHDOG=1") >= 3);
  gateway.signal("SIGHUP");
  await eventually(() => count("READY=1") === 2);
  expect(await gateway.stop()).toBe(0);
  const states = systemd.lines().filter((line) => /^(READY|RELOADING|STOPPING)/.test(line));
  expect(states).toEqual(["READY=1", "RELOADING=1", "READY=1", "STOPPING=1"]);
});

test("a notify socket that is not there is only a warning", async () => {
  await using gateway = await startGateway({ env: { NOTIFY_SOCKET: join(tempFolder(), "missing") } });
  await gateway.logged("NOTIFY_SOCKET");
  expect((await gateway.connect()).connected).toBe(true);
});
