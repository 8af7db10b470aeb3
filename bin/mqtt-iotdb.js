#!/usr/bin/env node
import { fileURLToPath } from "node:url";
import { launchBun } from "./launch.js";

const packaged = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

launchBun([
  // Naming our bunfig.toml makes Bun ignore one in the working folder.
  `--config=${packaged("bunfig.toml")}`,
  "--no-env-file",
  // If this launcher is killed, the gateway must end too, and release its port and data folder.
  "--no-orphans",
  packaged("src/main.ts"),
  ...process.argv.slice(2),
]);
