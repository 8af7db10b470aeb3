/** Rewrites the tables of docs/settings.md from the keys: `bun scripts/settings-manual.ts`. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { SECTIONS } from "../src/config/settings.ts";
import { sourceKeys } from "../src/core/sources/options.ts";
import { ROOT } from "./shared/project.ts";

export const MANUAL = join(ROOT, "docs/settings.md");
const MARK = "<!-- The rest is written by `bun scripts/settings-manual.ts`. -->";
const SOURCE_KEYS = Object.fromEntries(
  Object.entries(sourceKeys).map(([name, key]) => [`gateway_source.<name>.${name}`, key]),
);

export function updatedManual(): string {
  const [prose] = readFileSync(MANUAL, "utf8").split(MARK);
  const tables = Object.entries({ ...SECTIONS, Sources: SOURCE_KEYS }).map(([title, keys]) => {
    const rows = Object.entries(keys).map(([name, { fallback, about }]) => {
      const meaning = about.replace(/\b[a-zA-Z]+(_[a-zA-Z]+)+\b/g, "`$&`");
      return `| \`${name}\` | ${fallback === undefined ? "" : `\`${fallback}\``} | ${meaning} |\n`;
    });
    return `\n### ${title}\n\n| Key | Default | Meaning |\n| --- | --- | --- |\n${rows.join("")}`;
  });
  return `${prose}${MARK}\n${tables.join("")}`;
}

if (import.meta.main) writeFileSync(MANUAL, updatedManual());
