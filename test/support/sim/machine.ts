import { createHash } from "node:crypto";
import { bunRuntime } from "../../../src/runtime/bun.ts";
import { SimDisk } from "./disk.ts";
import { SimNetwork } from "./network.ts";
import { Random } from "./random.ts";
import { Timeline } from "./timeline.ts";

export const EPOCH = Date.UTC(2026, 0, 1);
const { codec } = bunRuntime();
const sha512 = (...parts) => parts.reduce((hash, part) => hash.update(part), createHash("sha512")).digest();

/** A running process. Once it ends, none of its timers or I/O ever completes. */
class SimProcess {
  isAlive = true;
  #timeline;
  #releasedAtExit = new Set();

  constructor(timeline) {
    this.#timeline = timeline;
  }

  after(milliseconds, run) {
    return this.#timeline.after(milliseconds, () => this.isAlive && run());
  }

  later(milliseconds, action) {
    return new Promise((resolve, reject) => {
      this.after(milliseconds, () => {
        try {
          resolve(action());
        } catch (error) {
          reject(error);
        }
      });
    });
  }

  /** Registers what the kernel would release at exit, and returns a function that releases it sooner. */
  releaseAtExit(release) {
    const once = () => void (this.#releasedAtExit.delete(once) && release());
    this.#releasedAtExit.add(once);
    return once;
  }

  end() {
    this.isAlive = false;
    for (const release of [...this.#releasedAtExit]) release();
  }
}

export function simWorld(seed) {
  const [random, timeline] = [new Random(seed), new Timeline()];
  return { random, timeline, network: new SimNetwork(timeline, random) };
}

/** A computer in a simulated world, which runs one process at a time. */
export class Machine {
  /** How far its wall clock is from the true time. */
  clockError = 0;
  /** The process that was launched last. */
  process;
  #world;
  #boots = 0;
  #bootedAt = 0;

  constructor(world) {
    this.#world = world;
    this.disk = new SimDisk(world.random);
  }

  /** The Runtime of a new process. */
  launch() {
    const { timeline, network, random } = this.#world;
    const owner = new SimProcess(timeline);
    this.process = owner;
    return {
      name: "a simulation",
      clock: {
        now: () => Math.floor(EPOCH + timeline.now + this.clockError),
        monotonic: () => timeline.now - this.#bootedAt,
        bootId: `boot ${this.#boots}`,
        // A real timer never fires within the same instant, which a loop that waits for the clock relies on.
        after: (milliseconds, run) => owner.after(Math.max(0.01, milliseconds), run),
        soon: (run) => void owner.after(0.01, run),
      },
      network: network.portFor(owner),
      disk: this.disk.portFor(owner),
      codec,
      crypto: {
        random: () => random.next(),
        randomBytes: (length) => random.bytes(length),
        sha512,
        pbkdf2: (password, salt) => owner.later(20, () => sha512(password, salt)),
      },
    };
  }

  /** SIGKILL: the page cache survives. */
  kill() {
    this.process?.end();
  }

  cutPower() {
    this.kill();
    this.disk.cutPower();
    this.#boots++;
    this.#bootedAt = this.#world.timeline.now;
  }
}
