import { ACTIONS, FAULTS } from "./faults.ts";
import { RIGHTS_FILE } from "./operator.ts";

/** One seed in this many is ten times as long as the others. */
const LONG_EVERY = 64;
const PLAIN = ["timed", "timed", "untimed", "untimed", "garbage"];

/**
 * What a seed is mostly about. `events` are drawn beside the seed's random faults. A `lasting` fault does not end
 * until the oracle has seen that the other devices work in spite of it.
 */
const THEMES = {
  faults: () => ({ kinds: [...PLAIN, "routed", "guarded", "mixed", "list"], events: ["power cut"] }),
  "full queue": () => ({ kinds: PLAIN, events: ["power cut", "IoTDB read-only"], isTight: true }),
  operator: () => ({
    kinds: ["routed", "routed", "guarded", "garbage", "list", "list"],
    events: [...Object.keys(ACTIONS), "IoTDB forgets"],
  }),
  "new rules": () => ({
    kinds: ["routed", "guarded"],
    events: ["reload with new rules", "restart with new rules", "IoTDB forgets", "IoTDB forgets", "IoTDB read-only"],
  }),
  "stuck device": (random) => ({
    kinds: ["timed", "failing", "mixed"],
    events: ["power cut", "replay rejects", "SIGKILL, then drop rejects"],
    lasting: "one device refused",
    isTight: random.chance(0.4),
  }),
  overload: (random) => ({
    kinds: ["timed", "failing", "mixed"],
    events: ["IoTDB overloaded"],
    isTight: random.chance(0.3),
  }),
  "bad segment": (random) => ({
    kinds: ["timed", "timed", "untimed"],
    events: ["power cut"],
    lasting: random.pick(["unreadable segment", "unreadable segment", "internal error on one segment"]),
    isTight: true,
  }),
  "flood of rejects": () => ({ kinds: ["guarded", "garbage"], events: ["replay rejects", "power cut"], floods: true }),
};
const THEME_DRAW = [...Object.keys(THEMES), "faults", "faults", "faults", "operator", "operator", "stuck device"];

/** The first few seeds of a theme. */
export function seedsOf(theme, count) {
  const seeds = Array.from({ length: count * THEME_DRAW.length }, (_, seed) => seed);
  return seeds.filter((seed) => THEME_DRAW[seed % THEME_DRAW.length] === theme).slice(0, count);
}

/** Each seed has its own settings and its own few kinds of fault, which finds more than all kinds at once would. */
export function drawPlan(seed, random) {
  const theme = THEME_DRAW[seed % THEME_DRAW.length];
  const { events, isTight = false, ...rest } = THEMES[theme](random);
  // In a long seed, every topic would have enough rejects to be a flood.
  const scale = !rest.floods && Math.floor(seed / THEME_DRAW.length) % LONG_EVERY === LONG_EVERY / 2 ? 10 : 1;
  const settings = {
    gateway_queue_max_size: isTight ? "64KiB" : "512KiB",
    gateway_queue_full: theme === "full queue" ? random.pick(["refuse", "drop_oldest"]) : "refuse",
    gateway_resend_size: "32KiB",
    gateway_rejects_max_size: rest.floods ? "32KiB" : "8MiB",
    gateway_replay_order: random.pick(["in_order", "live_first"]),
    gateway_stuck_timeout: random.pick(["5s", "5s", "10s", "1d"]),
    gateway_uplink_compression: random.chance(0.25),
    gateway_uplink_interval: random.pick(["0", "0", "0", "1s", "20s"]),
    gateway_allow_anonymous: true,
    gateway_rights_file: RIGHTS_FILE,
    mqtt_handler_pool_size: random.pick([1, 1, 1, 2]),
  };
  const share = theme === "faults" || scale > 1 ? 0.35 : 0.12;
  const drawn = [...events, ...Object.keys({ ...FAULTS, ...ACTIONS }).filter(() => random.chance(share))];
  // A gateway that is short of space gives up the tail, and then cannot repair what IoTDB forgets.
  const keepsTail = !isTight && !drawn.includes("full disk");
  return {
    ...rest,
    theme,
    settings,
    hasSource: random.chance(0.3),
    events: drawn.filter((event) => keepsTail || event !== "IoTDB forgets"),
    eventCount: scale * random.integer(2, 5),
    bursts: scale * random.integer(2, 5),
    paddingBytes: isTight ? 5000 : 0,
    durationMs: scale * 10_000,
  };
}
