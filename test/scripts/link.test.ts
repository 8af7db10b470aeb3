import { afterAll, expect, test } from "bun:test";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { startLink } from "../../scripts/shared/link.ts";
import { eventually, freePort } from "../support/tools.ts";

const port = freePort();
const echo = createServer((socket) => socket.on("error", () => {}).pipe(socket)).listen(port, "127.0.0.1");
afterAll(() => echo.close());

async function dial(link) {
  const socket = connect(link.port, "127.0.0.1");
  await once(socket, "connect");
  const peer = { socket, heard: "" };
  socket.on("data", (bytes) => (peer.heard += bytes)).on("error", () => {});
  return peer;
}

test("a link passes bytes in both directions, and counts those that go up", async () => {
  using link = await startLink(`127.0.0.1:${port}`);
  const peer = await dial(link);
  const text = "0123456789".repeat(100_000);
  peer.socket.write(text);
  await eventually(() => peer.heard === text);
  expect([link.bytesUp, link.connections]).toEqual([1e6, 1]);
});

test("a cut link drops connections and refuses new ones until it is restored", async () => {
  using link = await startLink(`127.0.0.1:${port}`);
  const before = await dial(link);
  link.cut();
  await eventually(() => before.socket.destroyed);
  await expect(dial(link)).rejects.toMatchObject({ code: "ECONNREFUSED" });
  await link.restore();
  const after = await dial(link);
  after.socket.write("back");
  await eventually(() => after.heard === "back");
});

test("a black hole leaves a connection open and silent, also after the link is restored", async () => {
  using link = await startLink(`127.0.0.1:${port}`);
  link.blackHole();
  const lost = await dial(link);
  await eventually(() => link.connections === 1);
  await link.restore();
  lost.socket.write("anyone?");
  const fresh = await dial(link);
  fresh.socket.write("hello");
  await eventually(() => fresh.heard === "hello");
  expect([lost.heard, lost.socket.destroyed]).toEqual(["", false]);
});

test("a truncated reply stops at the given byte and closes the connection", async () => {
  using link = await startLink(`127.0.0.1:${port}`);
  const peer = await dial(link);
  link.truncateReply(4);
  peer.socket.write("0123456789");
  await eventually(() => peer.socket.destroyed);
  expect(peer.heard).toBe("0123");
});

test("a throttled link takes at least the time that its rate implies", async () => {
  using link = await startLink(`127.0.0.1:${port}`);
  link.throttle(10_000);
  const peer = await dial(link);
  const start = performance.now();
  peer.socket.write("x".repeat(2000));
  await eventually(() => peer.heard.length === 2000);
  expect(performance.now() - start).toBeGreaterThan(190);
});
