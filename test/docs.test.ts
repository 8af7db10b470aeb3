import { expect, test } from "bun:test";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "../scripts/shared/project.ts";

const pages = ["README.md", "CONTRIBUTING.md", "SECURITY.md", ...new Bun.Glob("docs/*.md").scanSync(ROOT)];
const prose = (path) => readFileSync(join(ROOT, path), "utf8").replace(/^```[\s\S]*?^```/gm, "");

function anchorsOf(path) {
  const titles = [...prose(path).matchAll(/^#+ (.*)/gm)].map(([, title]) => title.toLowerCase());
  return titles.map((title) => title.replace(/[^\w -]/g, "").replaceAll(" ", "-"));
}

function leadsNowhere(page, link) {
  const [file, anchor] = link.split("#");
  const target = file ? join(dirname(page), file) : page;
  return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
}

test.each(pages)("the links in %s lead somewhere", (page) => {
  const links = [...prose(page).matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, link]) => link);
  expect(links.filter((link) => leadsNowhere(page, link))).toEqual([]);
});

test("the README lists every page", () => {
  expect(pages.slice(1).filter((page) => !prose("README.md").includes(`(${page})`))).toEqual([]);
});

test("the source files that the architecture names exist", () => {
  const named = [...prose("docs/architecture.md").matchAll(/`(\w+\/[\w/.-]*)`/g)].map(([, path]) => path);
  const files = named.filter((path) => /(\.ts|\/)$/.test(path));
  const exists = (path) => ["", "src", "src/core"].some((folder) => existsSync(join(ROOT, folder, path)));
  expect(files.length).toBeGreaterThan(12);
  expect(files.filter((path) => !exists(path))).toEqual([]);
});
