import { expect, test } from "bun:test";
import { parseProperties } from "../../src/config/properties.ts";
import { withLinesAbove, withRouteReplaced } from "../../src/config/route-lines.ts";

const TEXT =
  "# Süd\nmqtt_port=1\n\n# The rest\ngateway_route.rest.topic=a/\\\n  #\nb=2\ngateway_route.rest.formatter=none\n";
const NEW = ["gateway_route.new.topic=温度/é"];
const utf16 = (text) => Buffer.from(text, "utf16le");
const entriesOf = (bytes) => parseProperties(bytes, "f", ".").map(({ name, value }) => `${name}=${value}`);
const [PORT, TOPIC, B, FORMATTER] = entriesOf(Buffer.from(TEXT));

const FORMS = {
  "UTF-8": (text) => Buffer.from(text),
  CRLF: (text) => Buffer.from(text.replaceAll("\n", "\r\n")),
  CR: (text) => Buffer.from(text.replaceAll("\n", "\r")),
  "a byte-order mark": (text) => Buffer.from(`\ufeff${text}`),
  "UTF-16": (text) => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "big-endian UTF-16": (text) => utf16(`\ufeff${text}`).swap16(),
  "UTF-16 with no mark": utf16,
  "Latin-1": (text) => Buffer.from(text.replace("温度/é", "\\u6e29\\u5ea6/\\u00e9"), "latin1"),
};

test.each(Object.entries(FORMS))("a file with %s keeps its form", (_, save) => {
  const bytes = save(TEXT);
  expect(withLinesAbove(bytes, NEW)).toEqual(save(`${TEXT}\n${NEW}\n`));
  expect(withLinesAbove(save(TEXT.trimEnd()), NEW)).toEqual(save(`${TEXT}\n${NEW}\n`));
  expect(withLinesAbove(bytes, NEW, "rest")).toEqual(save(TEXT.replace("# The rest", `${NEW}\n\n$&`)));
  expect(withRouteReplaced(bytes, NEW, "rest")).toEqual(save(`# Süd\nmqtt_port=1\n\n# The rest\n${NEW}\nb=2\n`));
  expect(entriesOf(withLinesAbove(bytes, NEW, "rest"))).toEqual([PORT, ...NEW, TOPIC, B, FORMATTER]);
});

test("a route on the first line gets the new one after the byte-order mark", () => {
  const edited = withLinesAbove(Buffer.from("\ufeffgateway_route.a.topic=#"), NEW, "a");
  expect(String(edited)).toBe(`\ufeff${NEW}\n\ngateway_route.a.topic=#`);
});

test.each(["", "a=1\\", "a=1\\\n", "a=1\n  ", "a=1\\\n  "])("the end of %j does not swallow the new lines", (text) => {
  expect(entriesOf(withLinesAbove(Buffer.from(text), NEW)).at(-1)).toBe(NEW[0]);
});
