import { createHash } from "node:crypto";
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { settingsTemplate } from "../../src/config/template.ts";
import { VERSION } from "../../src/version.ts";
import { mustRun } from "../shared/processes.ts";
import { ROOT, tempFolder } from "../shared/project.ts";
import type { PackageOptions } from "./targets.ts";

const CONFFILE = "etc/mqtt-iotdb/iotdb-datanode.properties";
const DOCS = "usr/share/doc/mqtt-iotdb";
const SCRIPTS = ["postinst", "prerm", "postrm"];
const EXECUTABLES = ["usr/bin/mqtt-iotdb", ...SCRIPTS.map((name) => `DEBIAN/${name}`)];

/** Contents by path. */
type Files = Record<string, Buffer | string>;

/** A file in packaging/, with its `@NAME@` marks filled in. */
function template(path: string, values: Record<string, string | number> = {}): string {
  const text = readFileSync(join(ROOT, "packaging", path), "utf8");
  return text.replace(/@([A-Z]+)@/g, (mark, name) => String(values[name] ?? mark));
}

function copies(folder: string, destination: string): Files {
  const entries = readdirSync(join(ROOT, folder), { withFileTypes: true }).filter((entry) => entry.isFile());
  return Object.fromEntries(
    entries.map(({ name }) => [`${destination}/${name}`, readFileSync(join(ROOT, folder, name))]),
  );
}

/**
 * The settings that the Debian package installs. They name the data folder, although systemd would supply it,
 * so that `sudo mqtt-iotdb status` finds the service's.
 */
function conffileText(): string {
  return settingsTemplate({ gateway_data_dir: "/var/lib/mqtt-iotdb", gateway_plugin_dir: "/etc/mqtt-iotdb/plugins" });
}

/** Bun has no 32-bit build. */
function isNodeBundle(debianArch: string): boolean {
  return debianArch === "armhf";
}

function installedFiles({ debianArch, program, licences, date }: PackageOptions): Files {
  const compressed = (path: string, DATE: string): Buffer => gzipSync(template(path, { VERSION, DATE }), { level: 9 });
  const binaryOverrides = isNodeBundle(debianArch) ? "" : template("debian/lintian-overrides-binary");
  return {
    "usr/bin/mqtt-iotdb": readFileSync(program),
    [CONFFILE]: conffileText(),
    "lib/systemd/system/mqtt-iotdb.service": template("mqtt-iotdb.service"),
    "usr/share/man/man1/mqtt-iotdb.1.gz": compressed("mqtt-iotdb.1", date.toISOString().slice(0, 10)),
    "usr/share/lintian/overrides/mqtt-iotdb": template("debian/lintian-overrides") + binaryOverrides,
    [`${DOCS}/changelog.gz`]: compressed("debian/changelog", date.toUTCString().replace("GMT", "+0000")),
    [`${DOCS}/copyright`]: template("debian/copyright"),
    [`${DOCS}/THIRD-PARTY-LICENSES.txt`]: licences,
    [`${DOCS}/alerts.yml`]: template("prometheus/alerts.yml"),
    ...copies("docs", `${DOCS}/docs`),
    ...copies("examples", `${DOCS}/examples`),
  };
}

function controlFiles(installed: Files, debianArch: string): Files {
  const entries = Object.entries(installed);
  const SIZE = entries.reduce((total, [, content]) => total + Math.ceil(content.length / 1024), 0);
  const RUNTIME = isNodeBundle(debianArch) ? "nodejs (>= 22.16)" : "libc6 (>= 2.17)";
  const sums = entries
    .filter(([path]) => path !== CONFFILE)
    .map(([path, content]) => `${createHash("md5").update(content).digest("hex")}  ${path}\n`);
  return {
    "DEBIAN/control": template("debian/control", { VERSION, ARCH: debianArch, SIZE, RUNTIME }),
    "DEBIAN/conffiles": `/${CONFFILE}\n`,
    "DEBIAN/md5sums": sums.join(""),
    ...Object.fromEntries(SCRIPTS.map((name) => [`DEBIAN/${name}`, template(`debian/${name}`)])),
  };
}

/** Returns the package's path. */
export async function buildDeb(options: PackageOptions): Promise<string> {
  const { debianArch, outdir, date, quick } = options;
  const installed = installedFiles(options);
  const tree = tempFolder("deb");
  mkdirSync(join(tree, "etc/mqtt-iotdb/plugins"), { recursive: true });
  for (const [path, content] of Object.entries({ ...installed, ...controlFiles(installed, debianArch) })) {
    mkdirSync(dirname(join(tree, path)), { recursive: true });
    writeFileSync(join(tree, path), content);
    if (EXECUTABLES.includes(path)) chmodSync(join(tree, path), 0o755);
  }
  await mustRun(["chmod", "-R", "u=rwX,go=rX", tree]);

  const deb = join(outdir, `mqtt-iotdb_${VERSION}_${debianArch}.deb`);
  const env = { SOURCE_DATE_EPOCH: String(Math.floor(date.getTime() / 1000)) };
  await mustRun(["dpkg-deb", "--root-owner-group", ...(quick ? ["-Zgzip", "-z1"] : ["-Zxz"]), "--build", tree, deb], {
    env,
  });
  rmSync(tree, { recursive: true });
  return deb;
}
