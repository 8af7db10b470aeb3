import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { dirname, join, normalize } from "node:path";
import { ROOT } from "../scripts/shared/project.ts";

/** A folder imports from itself and from the lines below its own. docs/architecture.md shows the same order. */
const LAYERS = [
  ["main.ts", "mod.ts"],
  ["cli"],
  ["service.ts"],
  ["status", "control"],
  ["config", "runtime"],
  ["core/gateway"],
  ["core/mqtt", "core/sources", "core/forward"],
  ["core/access", "core/codec", "core/mapping", "core/iotdb", "core/topics"],
  ["core/storage"],
  ["core/model"],
  ["core/util"],
  ["core/ports.ts", "version.ts"],
];

const SOURCE = join(ROOT, "src");
const sources = new Map(
  [...new Bun.Glob("**/*.{ts,js}").scanSync(SOURCE)].map((file) => [file, readFileSync(join(SOURCE, file), "utf8")]),
);

/** Type imports count too, so this reads the text: a transpiler would drop them. */
function importsOf(file) {
  const paths = [...sources.get(file).matchAll(/\b(?:from|import\(?) ?"(\.[^"]+)"/g)].map(([, path]) => path);
  return paths.map((path) => normalize(join(dirname(file), path))).filter((path) => sources.has(path));
}

const folderOf = (file) => LAYERS.flat().find((name) => file === name || file.startsWith(`${name}/`));
const layerOf = (file) => LAYERS.findIndex((names) => names.includes(folderOf(file)));

function findCycles(files, next) {
  const cycles = [];
  const finished = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(" > "));
    else if (!finished.has(file)) {
      for (const imported of next(file)) visit(imported, [...path, file]);
      finished.add(file);
    }
  };
  for (const file of files) visit(file, []);
  return cycles;
}

test("every source file belongs to a layer", () => {
  expect([...sources.keys()].filter((file) => !folderOf(file))).toEqual([]);
});

test("a folder imports only from the layers below its own", () => {
  const imports = [...sources.keys()].flatMap((file) => importsOf(file).map((imported) => [file, imported]));
  const wrong = imports.filter(([from, to]) => folderOf(from) !== folderOf(to) && layerOf(to) <= layerOf(from));
  expect(imports.length).toBeGreaterThan(sources.size);
  expect(wrong.map((pair) => pair.join(" > "))).toEqual([]);
});

test("a format knows nothing of routes", () => {
  const formats = [...sources.keys()].filter((file) => file.startsWith("core/mapping/formats/"));
  const isOutside = (file) => file.startsWith("core/mapping/") && !formats.includes(file);
  expect(formats).not.toEqual([]);
  expect(formats.filter((file) => importsOf(file).some(isOutside))).toEqual([]);
});

test("no files import each other in a cycle", () => {
  expect(findCycles(["a"], (file) => [file === "a" ? "b" : "a"])).toEqual(["a > b > a"]);
  expect(findCycles(sources.keys(), importsOf)).toEqual([]);
});

test("the name of a type is used once", () => {
  const declared = [...sources].flatMap(([file, text]) =>
    [...text.matchAll(/^(?:export )?(?:abstract )?(?:class|interface|type) (\w+)/gm)].map(([, name]) => ({
      name,
      file,
    })),
  );
  const doubled = [...Map.groupBy(declared, ({ name }) => name)].filter(([, places]) => places.length > 1);
  expect(doubled.map(([name, places]) => `${name}: ${places.map(({ file }) => file).join(", ")}`)).toEqual([]);
});
