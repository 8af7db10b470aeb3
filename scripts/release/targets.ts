import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync } from "node:fs";
import { basename, join } from "node:path";
import { mustRun } from "../shared/processes.ts";
import { CACHE, ROOT, tempFolder } from "../shared/project.ts";
import { compile } from "./compile.ts";

export interface Target {
  /** As in `process.arch`. */
  readonly arch: "x64" | "arm64";
  readonly debianArch: string;
  /** The npm package that holds Bun for it, with glibc. */
  readonly bunPackage: string;
}

export const TARGETS: readonly Target[] = [
  { arch: "arm64", debianArch: "arm64", bunPackage: "@oven/bun-linux-aarch64" },
  { arch: "x64", debianArch: "amd64", bunPackage: "@oven/bun-linux-x64" },
];

export type Libc = "glibc" | "musl";

/** What a Debian package or a container image is made from. */
export interface PackageOptions {
  readonly debianArch: string;
  /** The binary, or the bundle for Node.js. */
  readonly program: string;
  readonly licences: string;
  readonly date: Date;
  readonly outdir: string;
  /** Compresses in a second, where the best compression takes over a minute. */
  readonly quick: boolean;
}

export interface LockedPackage {
  readonly version: string;
  readonly integrity: string;
  readonly license?: string;
  readonly dev?: boolean;
  readonly optional?: boolean;
}

/** By folder, such as "node_modules/zod". */
export function lockedPackages(): Record<string, LockedPackage> {
  return JSON.parse(readFileSync(join(ROOT, "package-lock.json"), "utf8")).packages;
}

/** npm installs only this machine's Bun. Another is fetched once, and checked against the lock file. */
async function fetchBun(bunPackage: string): Promise<string> {
  const locked = lockedPackages()[`node_modules/${bunPackage}`];
  if (!locked) throw new Error(`package-lock.json does not list ${bunPackage}`);
  const folder = join(CACHE, `${basename(bunPackage)}-${locked.version}`);
  const executable = join(folder, "bun");
  if (existsSync(executable)) return executable;

  const download = tempFolder("bun");
  const name = await mustRun(["npm", "pack", "--silent", `${bunPackage}@${locked.version}`], { cwd: download });
  const tarball = join(download, name.trim());
  if (`sha512-${createHash("sha512").update(readFileSync(tarball)).digest("base64")}` !== locked.integrity)
    throw new Error(`${bunPackage} does not match its checksum in package-lock.json`);
  mkdirSync(folder, { recursive: true });
  await mustRun(["tar", "-xzf", tarball, "-C", folder, "package/bin/bun"]);
  renameSync(join(folder, "package/bin/bun"), executable);
  return executable;
}

export async function compileFor(target: Target, libc: Libc, outfile: string): Promise<void> {
  if (process.platform === "linux" && process.arch === target.arch && libc === "glibc") return compile(outfile);
  const suffix = libc === "musl" ? "-musl" : "";
  const bun = await fetchBun(target.bunPackage + suffix);
  return compile(outfile, [`--target=bun-linux-${target.arch}${suffix}`, `--compile-executable-path=${bun}`]);
}
