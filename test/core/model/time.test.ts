import { expect, test } from "bun:test";
import fc from "fast-check";
import { dateTime, epochTime, epochUnit, fromMillis, parseDateText, timeText } from "../../../src/core/model/time.ts";
import { Zone } from "../../../src/core/model/zones.ts";

const inZone = (text, zone, now) => new Date(dateTime(parseDateText(text), "ms", new Zone(zone), now)).toISOString();

test.each([
  [1760000004.25, "s", "ms", 1760000004250],
  ["1760000000.123456789", "s", "ns", 1760000000123456789n],
  ["1760000000123456789", "ns", "us", 1760000000123456],
  [1760000000001, "ms", "ns", 1760000000001000000n],
  ["1.5e3", "ms", "ms", 1500],
  [-1.9, "ms", "ms", -1],
  ["soon", "ms", "ms", undefined],
])("%p %s in %s is exact", (count, unit, precision, time) => {
  expect(epochTime(count, unit, precision)).toBe(time);
});

test("the size of a number tells its unit between 2001 and 2100", () => {
  expect([1.76e9, 1.76e12, 1.76e15, 1.76e18].map(epochUnit)).toEqual(["s", "ms", "us", "ns"]);
  expect([0, 86_400, 978_307_199, 5e9, 1e11, 1.76e21, Number.POSITIVE_INFINITY].filter(epochUnit)).toEqual([]);
});

test("arrival times stay exact in nanoseconds", () => {
  expect(fromMillis(1760000000001, "ns")).toBe(1760000000001000000n);
});

test.each([
  "2025-10-09T08:53:20Z",
  "2025-10-09 10:53:20+0200",
  "2025/10/9 05:23:20.000-03:30",
  "2025-10-09t09:53:20 +01",
])("%s is read with its zone", (text) => expect(dateTime(parseDateText(text), "ms")).toBe(1760000000000));

test.each(["2025-02-30", "2025-13-01", "2025-10-09T25:00", "10:53:20", "09.10.2025", "0T00:00:05"])(
  "%s is no date",
  (text) => {
    expect(parseDateText(text)).toBeUndefined();
  },
);

test("a zone's summer and winter time both apply", () => {
  expect(inZone("2025-07-01T12:00:00", "Europe/Berlin")).toBe("2025-07-01T10:00:00.000Z");
  expect(inZone("2025-01-01T12:00:00", "Europe/Berlin")).toBe("2025-01-01T11:00:00.000Z");
  expect(inZone("2025-01-01T12:00:00", "+05:45")).toBe("2025-01-01T06:15:00.000Z");
});

test("a time that the clocks skip is read as if they had not changed", () => {
  expect(inZone("2025-03-30T02:30:00", "Europe/Berlin")).toBe("2025-03-30T01:30:00.000Z");
});

test("a time that the clocks show twice is the earlier, unless it arrives at the later", () => {
  const twice = (now) => inZone("2025-10-26T02:30:00", "Europe/Berlin", Date.parse(now));
  expect(twice("2025-10-26T00:30:02Z")).toBe("2025-10-26T00:30:00.000Z");
  expect(twice("2025-10-26T01:30:02Z")).toBe("2025-10-26T01:30:00.000Z");
  expect(twice("2026-01-01T00:00:00Z")).toBe("2025-10-26T00:30:00.000Z");
});

test("what a zone's clocks show reads back as the same instant", () => {
  const names = ["America/New_York", "Australia/Lord_Howe", "Pacific/Auckland", "Africa/Casablanca", "UTC"];
  const zones = names.map((timeZone) => [
    new Zone(timeZone),
    new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" }),
  ]);
  const property = fc.property(
    fc.constantFrom(...zones),
    fc.integer({ min: 1.7e9, max: 1.8e9 }),
    ([zone, clocks], seconds) => {
      expect(dateTime(parseDateText(clocks.format(seconds * 1000)), "ms", zone, seconds * 1000)).toBe(seconds * 1000);
    },
  );
  fc.assert(property, { seed: 4, numRuns: 1000 });
});

test("nanoseconds survive a round trip through ISO text", () => {
  const property = fc.property(fc.bigInt(-(2n ** 62n), 2n ** 62n), (time) => {
    expect(BigInt(dateTime(parseDateText(timeText(time, "ns")), "ns"))).toBe(time);
  });
  fc.assert(property, { seed: 5, numRuns: 500 });
});
