import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../shared/project.ts";
import { lockedPackages } from "./targets.ts";

/** Bun has a section of its own, and packages of type declarations put nothing in the binary. */
const NOT_BUNDLED = /^(bun|@types\/.*|undici-types)$/;

function section(title: string, text: string): string {
  return `${"=".repeat(79)}\n${title}\n${"=".repeat(79)}\n\n${text.trim()}\n`;
}

function licenceText(folder: string): string {
  const files = readdirSync(folder).filter((name) => /^(licen[cs]e|notice|copying)/i.test(name));
  if (files.length === 0) throw new Error(`${folder} has no licence file`);
  return files.map((name) => readFileSync(join(folder, name), "utf8")).join("\n");
}

/** Bun's page about its licence and the libraries linked into it, as plain text. */
function bunSection(): string {
  const page = readFileSync(join(ROOT, "node_modules/bun-types/docs/project/license.mdx"), "utf8");
  const text = page
    .replace(/^---.*?---/s, "")
    .replace(/ {2,}/g, " ")
    .replace(/-{4,}/g, "---");
  return section(`Bun ${Bun.version} (MIT), https://github.com/oven-sh/bun`, text);
}

/** The licences of all that is in the binaries, and of the packages in `bundled`, which only the Node.js bundle has. */
export function thirdPartyLicences(bundled: readonly string[]): string {
  const sections = Object.entries(lockedPackages()).flatMap(([folder, { version, license, dev, optional }]) => {
    const name = folder.split("node_modules/").pop();
    if (!name || (dev && !bundled.includes(folder)) || optional || NOT_BUNDLED.test(name)) return [];
    return section(`${name} ${version} (${license})`, licenceText(join(ROOT, folder)));
  });
  return ["mqtt-iotdb includes the following software.\n", bunSection(), ...sections].join("\n");
}
