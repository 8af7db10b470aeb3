import { expect, test } from "bun:test";
import { createLogger } from "../../../../src/core/util/log/create.ts";
import { manualClock } from "../../../support/manual-clock.ts";
import { testSettings } from "../../../support/settings.ts";

function logger(settings) {
  const lines = [];
  const clock = manualClock();
  return { lines, clock, log: createLogger(testSettings(settings), clock, (line) => lines.push(line)) };
}

test("lines have a time and a level, and those below the chosen level are left out", () => {
  const { log, lines } = logger();
  log.debug("hidden");
  log.warn("shown");
  expect(lines).toEqual(["2026-01-01T00:00:00.000Z WARN  shown"]);
});

test("a JSON line has the same parts", () => {
  const { log, lines } = logger({ gateway_log_format: "json" });
  log.error('a "b"');
  expect(JSON.parse(lines[0])).toEqual({ time: "2026-01-01T00:00:00.000Z", level: "error", message: 'a "b"' });
});

test("a device's text cannot forge a line, command a terminal or fill the disk", () => {
  const { log, lines } = logger();
  log.info("é\nb\x1b[2J\x9b\u202e");
  log.info(`${"x".repeat(1e6)} Do this.`);
  expect(lines[0]).toEndWith("é\\nb\\u001b[2J\\u009b\\u202e");
  expect(lines[1].length).toBeLessThan(2100);
  expect(lines[1]).toEndWith("Do this.");
});

test("repeats become one count a minute, and leave no timer once they stop", () => {
  const { log, lines, clock } = logger();
  for (let n = 0; n < 1000; n++) log.repeated("warn", "reject", `number ${n}`);
  clock.advance(60_000);
  clock.advance(60_000);
  expect(clock.timers.size).toBe(0);
  log.repeated("warn", "reject", "again");
  expect(lines.map((line) => line.slice(31))).toEqual([
    "number 0",
    "999 more like this in the last minute: number 999",
    "again",
  ]);
});

test("endless kinds take bounded lines and timers", () => {
  const { log, lines, clock } = logger();
  for (let n = 0; n < 10_000; n++) log.repeated("warn", `kind ${n}`, "text");
  expect([lines.length, clock.timers.size]).toEqual([201, 201]);
});
