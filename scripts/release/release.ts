import { createHash } from "node:crypto";
import { copyFileSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { ROOT } from "../shared/project.ts";
import { git } from "./compile.ts";
import { buildDeb } from "./deb.ts";
import { debianSources } from "./debian.ts";
import { buildImage } from "./image.ts";
import { thirdPartyLicences } from "./licences.ts";
import { bundleForNode } from "./node-bundle.ts";
import { compileFor, type Libc, TARGETS, type Target } from "./targets.ts";

const MAX_BINARY_BYTES = 100_000_000;

async function buildBinary(target: Target, libc: Libc, outdir: string): Promise<string> {
  const binary = join(outdir, `mqtt-iotdb-linux-${target.arch}${libc === "musl" ? "-musl" : ""}`);
  await compileFor(target, libc, binary);
  const { size } = statSync(binary);
  if (size > MAX_BINARY_BYTES) throw new Error(`${binary} has ${size} bytes, over the limit of ${MAX_BINARY_BYTES}`);
  return binary;
}

/** The date in the packages, which is that of the commit so that a second build gives the same files. */
async function releaseDate(): Promise<Date> {
  const seconds = process.env.SOURCE_DATE_EPOCH ?? (await git("log", "-1", "--format=%ct"));
  return seconds ? new Date(Number(seconds) * 1000) : new Date();
}

/** Writes every download that docs/install.md lists, the licences, and their checksums. Returns the paths. */
export async function buildRelease(outdir: string, quick: boolean): Promise<string[]> {
  if (!Bun.which("dpkg-deb")) throw new Error("A release needs dpkg-deb, which is in the package dpkg.");
  const sources = await debianSources();
  if (sources.length === 0)
    console.error("The container images are left out. They need a Debian machine, after `apt-get update`.");
  mkdirSync(outdir, { recursive: true });

  const bundle = join(outdir, "mqtt-iotdb-node.cjs");
  const licences = thirdPartyLicences(await bundleForNode(bundle));
  const common = { outdir, quick, licences, date: await releaseDate() };
  const built = TARGETS.map(async (target) => {
    const options = { ...common, debianArch: target.debianArch, program: await buildBinary(target, "glibc", outdir) };
    const deb = await buildDeb(options);
    const image = sources.length > 0 ? [await buildImage(options, sources)] : [];
    return [options.program, deb, ...image, await buildBinary(target, "musl", outdir)];
  });
  const files = (await Promise.all(built)).flat();
  files.push(bundle, await buildDeb({ ...common, debianArch: "armhf", program: bundle }));

  const [licence, others, sums] = [
    join(outdir, "LICENSE"),
    join(outdir, "THIRD-PARTY-LICENSES.txt"),
    join(outdir, "SHA256SUMS"),
  ];
  copyFileSync(join(ROOT, "LICENSE"), licence);
  writeFileSync(others, licences);
  files.push(licence, others);
  const line = (path: string): string =>
    `${createHash("sha256").update(readFileSync(path)).digest("hex")}  ${basename(path)}\n`;
  writeFileSync(sums, files.map(line).join(""));
  return [...files, sums];
}
