import assert from "node:assert/strict";
import { LINKS } from "./links.ts";
import { sleep, until } from "./support.ts";

const CHUNK = 64 * 1024;
/** Far more than the kernel buffers. */
const FLOOD = 64 * 2 ** 20;

const chunk = (index) => Buffer.alloc(CHUNK, index);

function assertChunks(seen, count) {
  const expected = Buffer.concat(Array.from({ length: count }, (_, index) => chunk(index)));
  assert.ok(Buffer.concat(seen.chunks).equals(expected), "the bytes differ from those sent");
}

/** Writes until `isFull` stays true, and returns how many chunks that took. */
async function fill(write, isFull) {
  for (let count = 1; count * CHUNK < FLOOD; count++) {
    write(chunk(count - 1));
    for (let waited = 0; isFull(); waited++) {
      if (waited === 25) return count;
      await sleep(2);
    }
  }
  throw new Error("the writer was never held back");
}

function fillTransport({ transport, seen }) {
  let blockedAt = -1;
  const write = (bytes) => {
    blockedAt = transport.write(bytes) ? -1 : seen.drains;
  };
  return fill(write, () => blockedAt === seen.drains);
}

const behaviours = {
  async "carries bytes both ways"({ transport, seen, peer }) {
    assert.equal(transport.remoteAddress, "127.0.0.1");
    assert.equal(transport.peerName, undefined);
    peer.write(Buffer.from("ping"));
    assert.equal(transport.write(Buffer.from("pong")), true);
    await until("both arrive", () => seen.text() === "ping" && peer.seen.text() === "pong");
  },

  async "holds back a fast sender while paused, and loses nothing"({ transport, seen, peer }) {
    transport.pause();
    const count = await fill(peer.write, () => peer.unsent() > 0);
    assert.equal(seen.size, 0);
    transport.resume();
    await until("all arrives", () => seen.size === count * CHUNK);
    assertChunks(seen, count);
  },

  async "asks the writer to wait for a slow reader, then drains"(link) {
    link.peer.pause();
    const count = await fillTransport(link);
    const { drains } = link.seen;
    link.peer.resume();
    await until("it drains", () => link.seen.drains > drains && link.peer.seen.size === count * CHUNK);
    assertChunks(link.peer.seen, count);
  },

  async "delivers what was sent right before a close, also while paused"({ transport, seen, peer }) {
    transport.pause();
    peer.write(Buffer.from("last words"));
    peer.end();
    await sleep(30);
    transport.resume();
    await until("it closes", () => seen.closes === 1);
    assert.equal(seen.text(), "last words");
  },

  async "delivers what was sent right before a reset, also while paused"({ transport, seen, peer }) {
    transport.pause();
    peer.write(Buffer.from("last words"));
    await until("it is sent", () => peer.unsent() === 0);
    await sleep(10);
    peer.destroy();
    for (const reply of ["answered with a reset", "fails"]) {
      transport.write(Buffer.from(reply));
      await sleep(10);
    }
    transport.resume();
    await until("it closes", () => seen.closes === 1);
    assert.equal(seen.text(), "last words");
  },

  async "sends all that was written before end, though input is unread"({ transport, seen, peer }) {
    transport.pause();
    peer.write(Buffer.from("unread"));
    for (let index = 0; index < 100; index++) transport.write(chunk(index));
    transport.end();
    assert.equal(seen.closes, 0);
    await until("both close", () => seen.closes === 1 && peer.seen.closes === 1);
    assertChunks(peer.seen, 100);
    assert.equal(seen.size, 0);
  },

  async "reports one close, never from inside a call, and is harmless afterwards"({ transport, seen, peer }) {
    transport.destroy();
    assert.equal(seen.closes, 0);
    await until("both close", () => seen.closes === 1 && peer.seen.closes === 1);
    transport.write(Buffer.from("late"));
    for (const method of ["pause", "resume", "end", "destroy"]) transport[method]();
    await sleep(10);
    assert.equal(seen.closes, 1);
  },

  async "notices a peer that vanishes"({ seen, peer }) {
    peer.destroy();
    await until("it closes", () => seen.closes === 1);
  },
};

export const transportCases = Object.fromEntries(
  Object.entries(LINKS).flatMap(([link, open]) =>
    Object.entries(behaviours).map(([name, check]) => [`${link} ${name}`, async (test) => check(await open(test))]),
  ),
);
