import { missingIotdbTool } from "../../scripts/iotdb/jars.ts";
import { findSupportedNode } from "../../scripts/shared/gateway.ts";

export { eventually } from "../../scripts/shared/eventually.ts";
export { freePort } from "../../scripts/shared/ports.ts";
export { mustRun, run, Service } from "../../scripts/shared/processes.ts";
export { ROOT, tempFolder } from "../../scripts/shared/project.ts";

/** For `test.skipIf`: true, with the reason printed, if `present` is false. In CI the test runs and fails. */
function skipUnless(present, reason) {
  if (present || process.env.CI) return false;
  console.warn(`Skipping tests: ${reason}`);
  return true;
}

/** For `test.skipIf`: whether any of these programs is missing from PATH. */
export function lacks(...tools) {
  const missing = tools.filter((tool) => !Bun.which(tool));
  return skipUnless(missing.length === 0, `${missing.join(", ")} not installed`);
}

/** For `test.skipIf`: whether a tool that a real IoTDB needs is missing. */
export function lacksIotdb() {
  const missing = missingIotdbTool();
  return skipUnless(!missing, `a real IoTDB needs ${missing}`);
}

/** For `test.skipIf`: whether there is no Node.js that can run the bundle. */
export function lacksNode() {
  return skipUnless(findSupportedNode(), "no Node.js 22.16 or later is on PATH or in .cache/node");
}

/** A name that no other test or run uses, and that IoTDB takes unquoted. */
export function uniqueName(prefix = "t") {
  return `${prefix}_${crypto.randomUUID().slice(0, 8)}`;
}
