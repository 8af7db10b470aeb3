/** Unpacks Debian's packages for any architecture, from the mirrors that this machine uses. It changes nothing here. */
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { mustRun, run } from "../shared/processes.ts";
import { tempFolder } from "../shared/project.ts";

const KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";

export interface DebianSource {
  readonly mirror: string;
  readonly suite: string;
}

/** Empty on another system than Debian, and before the first `apt-get update`. */
export async function debianSources(): Promise<DebianSource[]> {
  if (!Bun.which("apt-get")) return [];
  const filters = ["Origin: Debian", "Identifier: Packages", "Component: main"];
  const { stdout } = await run(["apt-get", "indextargets", "--format", "$(REPO_URI) $(RELEASE)", ...filters]);
  return [...new Set(stdout.split("\n").filter(Boolean))].map((line) => {
    const [mirror = "", suite = ""] = line.split(" ");
    return { mirror, suite };
  });
}

/** Returns a root folder that has the packages and all that they depend on. Their scripts are not run. */
export async function unpackDebian(
  sources: readonly DebianSource[],
  arch: string,
  packages: readonly string[],
): Promise<string> {
  const [state, root] = [tempFolder("apt"), tempFolder("root")];
  for (const folder of ["lists/partial", "archives/partial"]) mkdirSync(join(state, folder), { recursive: true });
  const lines = sources.map(({ mirror, suite }) => `deb [arch=${arch} signed-by=${KEYRING}] ${mirror} ${suite} main\n`);
  writeFileSync(join(state, "sources.list"), lines.join(""));
  writeFileSync(join(state, "status"), "");
  const options = [
    ...[`Dir::State=${state}`, `Dir::State::Status=${state}/status`, `Dir::Cache=${state}`],
    ...[`Dir::Etc::SourceList=${state}/sources.list`, "Dir::Etc::SourceParts=-", "Debug::NoLocking=true"],
    ...[`APT::Architecture=${arch}`, `APT::Architectures=${arch}`, "Acquire::Languages=none", "Acquire::Retries=3"],
  ];
  const apt = ["apt-get", "-qq", ...options.flatMap((option) => ["-o", option])];
  await mustRun([...apt, "--error-on=any", "update"]);
  await mustRun([...apt, "install", "--download-only", "--no-install-recommends", ...packages]);

  // Older packages put files in /lib and newer ones in /usr/lib, and both expect the two to be the same folder.
  for (const name of ["bin", "lib", "lib64", "sbin"]) {
    mkdirSync(join(root, "usr", name), { recursive: true });
    symlinkSync(`usr/${name}`, join(root, name));
  }
  const unpack = 'dpkg-deb --fsys-tarfile "$1" | tar -x --keep-directory-symlink --no-same-owner -C "$2"';
  for (const name of readdirSync(join(state, "archives")).filter((name) => name.endsWith(".deb")))
    await mustRun(["sh", "-c", unpack, "sh", join(state, "archives", name), root]);
  return root;
}
