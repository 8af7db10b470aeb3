/** `npm run test:armv7`. It is not part of `npm test`, because Debian's testing suite changes every day. */
import { expect, test } from "bun:test";
import { join } from "node:path";
import { debianSources, unpackDebian } from "../../scripts/release/debian.ts";
import { nodeBundlePath } from "../../scripts/shared/gateway.ts";
import { storeRowThrough } from "../support/installed.ts";
import { notifySocket } from "../support/notify-socket.ts";
import { eventually, mustRun, uniqueName } from "../support/tools.ts";

/** The first suite of Debian whose Node.js is new enough. */
const SUITE = "forky";

test("the bundle stores a row on a Raspberry Pi 2's processor, with Debian's 32-bit Node.js", async () => {
  const { mirror } = (await debianSources()).find(({ suite }) => !suite.includes("-"));
  const root = await unpackDebian([{ mirror, suite: SUITE }], "armhf", ["nodejs"]);
  const node = ["qemu-arm", "-cpu", "cortex-a7", "-L", root, join(root, "usr/bin/node")];
  expect(await mustRun([...node, "-p", "process.arch"])).toBe("arm\n");

  using systemd = notifySocket(`@${uniqueName()}`);
  const env = { NOTIFY_SOCKET: systemd.name, WATCHDOG_USEC: "3000000" };
  await using gateway = await storeRowThrough([...node, nodeBundlePath()], env);
  await eventually(() => ["READY=1", "WATCHDOG=1"].every((line) => systemd.lines().includes(line)));
  expect(await gateway.stop()).toBe(0);
  console.log(gateway.output);
}, 600_000);
