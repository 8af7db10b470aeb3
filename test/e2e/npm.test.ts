import { describe, expect, test } from "bun:test";
import { cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { isFree } from "../../scripts/shared/ports.ts";
import { storeRowThrough } from "../support/installed.ts";
import { eventually, lacks, lacksIotdb, mustRun, ROOT, run, tempFolder } from "../support/tools.ts";

const INSTALL_TIMEOUT = 400_000;

/** The environment of a machine that has Node.js and its system's tools, but no Bun or Deno. */
function nodeOnly() {
  const bin = tempFolder("bin");
  for (const tool of ["node", "npm"]) symlinkSync(Bun.which(tool), join(bin, tool));
  return { PATH: [bin, "/usr/bin", "/bin"].join(delimiter) };
}

async function install(source, ...flags) {
  const project = tempFolder("project");
  writeFileSync(join(project, "package.json"), '{"type": "module"}');
  await mustRun(["npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...flags, source], {
    cwd: project,
    env: nodeOnly(),
  });
  return { project, command: [join(project, "node_modules/.bin/mqtt-iotdb")] };
}

let packed = null;

/** Installed without scripts, as careful users and newer package managers do. */
function fromTarball() {
  const folder = tempFolder("pack");
  packed ??= mustRun(["npm", "pack", "--silent", "--pack-destination", folder], { cwd: ROOT }).then((name) =>
    install(join(folder, name.trim()), "--ignore-scripts"),
  );
  return packed;
}

/** A repository of the files as they are now, committed or not. */
async function gitUrl() {
  const repository = tempFolder("repository");
  const files = await mustRun(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: ROOT });
  for (const file of files.split("\0").filter((file) => file && existsSync(join(ROOT, file))))
    cpSync(join(ROOT, file), join(repository, file));
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], ["commit", "-m", "Snapshot"]])
    await mustRun([...git, ...args], { cwd: repository });
  return `git+file://${repository}`;
}

describe.skipIf(lacks("npm", "git") || lacksIotdb())("the npm package", () => {
  test(
    "from a tarball stores a row, and passes on signals and exit codes",
    async () => {
      const { command } = await fromTarball();
      await using gateway = await storeRowThrough(command, nodeOnly());
      gateway.signal("SIGHUP");
      await gateway.logged("Reloaded");
      expect(await gateway.stop()).toBe(0);
      expect(gateway.output).toContain("Stopping on SIGTERM");
      expect((await gateway.cli(["--set", "mqtt_port=x"])).code).toBe(78);

      await gateway.start();
      gateway.signal("SIGKILL");
      await eventually(() => isFree(gateway.port));
    },
    INSTALL_TIMEOUT,
  );

  test(
    "from a git URL stores a row",
    async () => {
      const { project, command } = await install(await gitUrl());
      await using gateway = await storeRowThrough(command, nodeOnly());
      expect(await gateway.stop()).toBe(0);
      expect(existsSync(join(project, "node_modules/mqtt-iotdb/dist/lib/mod.js"))).toBe(true);
    },
    INSTALL_TIMEOUT,
  );

  test.each([
    ["Bun", [process.execPath]],
    ["Deno", [join(ROOT, "node_modules/deno/deno"), "run", "--allow-all"]],
  ])(
    "runs the manual's program on %s, with a plug-in",
    async (_, runtime) => {
      const { project } = await fromTarball();
      const program = join(project, "main.ts");
      writeFileSync(program, /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/api.md"), "utf8"))[1]);
      // The program's own settings override the settings file, so the plug-in needs a route.
      const settings = { "gateway_route.all.topic": "#", "gateway_route.all.formatter": "Byte" };
      await using gateway = await storeRowThrough([...runtime, program], {}, { settings, files: {} });
      await eventually(async () => (await gateway.snapshot()).messages.queued === 0);
      expect(await gateway.stop()).toBe(0);
      expect(gateway.output).toContain("1 forwarded, 0 in the backlog");
    },
    INSTALL_TIMEOUT,
  );

  test(
    "gives a plug-in its types",
    async () => {
      const { project } = await fromTarball();
      cpSync(join(project, "node_modules/mqtt-iotdb/examples/tank-level.ts"), join(project, "good.ts"));
      writeFileSync(
        join(project, "bad.ts"),
        'import type { PayloadFormatter } from "mqtt-iotdb";\nexport default { name: 1, format: () => null } satisfies PayloadFormatter;',
      );
      const tsc = [
        join(ROOT, "node_modules/.bin/tsc"),
        "--noEmit",
        "--strict",
        "--skipLibCheck",
        "--module",
        "nodenext",
      ];
      const { stdout } = await run([...tsc, "good.ts", "bad.ts"], { cwd: project });
      expect(stdout.trim()).toMatch(/^bad\.ts.*'number' is not assignable to type 'string'\.$/);
    },
    INSTALL_TIMEOUT,
  );
});

test.skipIf(lacksIotdb())("`deno task start` stores a row, and passes on signals", async () => {
  const deno = join(ROOT, "node_modules/deno/deno");
  await using gateway = await storeRowThrough([deno, "task", "--config", join(ROOT, "deno.json"), "start"]);
  expect(await gateway.stop()).toBe(0);
  expect(gateway.output).toContain("Stopping on SIGTERM");
});
