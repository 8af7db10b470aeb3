import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { mustRun } from "../shared/processes.ts";
import { CACHE, tempFolder } from "../shared/project.ts";

/** The one release whose server modules are all published to Maven Central. */
const IOTDB_VERSION = "2.0.1-beta";

/** Private, because a made-up parent POM has no place in the user's own repository. */
const REPOSITORY = join(CACHE, "maven");

function coordinates(artifact: string): string {
  const [group, name, version] = artifact.split(":");
  return `<groupId>${group}</groupId><artifactId>${name}</artifactId><version>${version}</version>`;
}

function pom(content: string): string {
  return `<project><modelVersion>4.0.0</modelVersion><packaging>pom</packaging>${content}</project>`;
}

/** A folder under the cache, filled once. It is renamed into place, so several processes may fill it at once. */
export async function cachedFolder(name: string, fill: (folder: string) => Promise<unknown>): Promise<string> {
  const folder = join(CACHE, name);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  const partial = mkdtempSync(join(CACHE, "partial-"));
  try {
    await fill(partial);
    if (!existsSync(folder)) renameSync(partial, folder);
  } finally {
    rmSync(partial, { recursive: true, force: true });
  }
  return folder;
}

/** The class path of some `group:name:version` artifacts with their dependencies, downloaded on first use. */
export async function mavenClassPath(name: string, artifacts: readonly string[]): Promise<string> {
  const folder = await cachedFolder(name, async (target) => {
    if (!Bun.which("mvn")) throw new Error(`Maven is needed to download ${name}. Install it, such as by apt.`);
    console.error(`Downloading ${name} with Maven. This happens once, and can take a minute.`);
    const project = join(tempFolder("maven"), "pom.xml");
    const dependencies = artifacts.map((artifact) => `<dependency>${coordinates(artifact)}</dependency>`).join("");
    writeFileSync(project, pom(`${coordinates("local:jars:1")}<dependencies>${dependencies}</dependencies>`));
    const options = [`-Dmaven.repo.local=${REPOSITORY}`, `-DoutputDirectory=${target}`, "-DincludeScope=runtime"];
    // With two logging back ends on the class path, which one is used would be chance.
    options.push("-DexcludeArtifactIds=slf4j-reload4j");
    await mustRun(["mvn", "-B", "-q", "-f", project, ...options, "dependency:copy-dependencies"], {
      env: { MAVEN_OPTS: `${process.env.MAVEN_OPTS ?? ""} -XX:TieredStopAtLevel=1` },
    });
  });
  return join(folder, "*");
}

/** The server's modules name a parent that was never published. An empty one is enough. */
function supplyMissingParent(): void {
  const folder = join(REPOSITORY, "org/apache/iotdb/iotdb-core", IOTDB_VERSION);
  const file = join(folder, `iotdb-core-${IOTDB_VERSION}.pom`);
  if (existsSync(file)) return;
  const parent = coordinates(`org.apache.iotdb:iotdb-parent:${IOTDB_VERSION}`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(file, pom(`<parent>${parent}</parent><artifactId>iotdb-core</artifactId>`));
}

/** IoTDB's server and Java client: from the distribution at `IOTDB_TEST_HOME`, else from the published jars. */
export async function iotdbClassPath(): Promise<string> {
  const home = process.env.IOTDB_TEST_HOME;
  if (home) {
    if (!existsSync(join(home, "lib"))) throw new Error(`IOTDB_TEST_HOME is ${home}, which has no lib folder.`);
    return join(home, "lib", "*");
  }
  supplyMissingParent();
  const modules = ["iotdb-server", "iotdb-confignode"].map((name) => `org.apache.iotdb:${name}:${IOTDB_VERSION}`);
  return await mavenClassPath(`iotdb-${IOTDB_VERSION}`, modules);
}

/** The tool that a real IoTDB needs and this machine lacks, if any. */
export function missingIotdbTool(): string | undefined {
  const haveJars = process.env.IOTDB_TEST_HOME || existsSync(join(CACHE, `iotdb-${IOTDB_VERSION}`));
  return ["java", "javac", ...(haveJars ? [] : ["mvn"])].find((tool) => !Bun.which(tool));
}
