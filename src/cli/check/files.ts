/** Reads every file that the settings name, with the same code as the gateway. */
import { X509Certificate } from "node:crypto";
import { requireEnabled } from "../../config/load.ts";
import type { AppContext } from "../../config/settings.ts";
import { policyWarnings, readPolicy } from "../../core/access/policy.ts";
import { readEndpoints } from "../../core/iotdb/endpoints.ts";
import { loadPlugins } from "../../core/mapping/formats/plugins/load.ts";
import { compileRoutes } from "../../core/mapping/routes/compile.ts";
import { checkCertificates, readCertificates, wantsTls } from "../../core/mqtt/certificates.ts";
import { readLogins } from "../../core/sources/sources.ts";
import { gatherProblems } from "../../core/util/errors.ts";
import { counted } from "../../status/format.ts";
import type { CliContext } from "../common.ts";
import { type CheckFinding, failed, ok, warning } from "./report.ts";

const RENEWAL_MS = 30 * 86_400_000;

export async function checkFiles(context: CliContext): Promise<{ findings: CheckFinding[]; problems: string[] }> {
  const findings = context.configuration.warnings.map((text) => warning(text));
  const problems = await gatherProblems([
    () => requireEnabled(context.configuration),
    () => checkMapping(context, findings),
    () => checkAccounts(context, findings),
    () => checkCertificateDates(context, findings),
    () => readEndpoints(context),
    () => readLogins(context),
  ]);
  return { findings, problems };
}

async function checkMapping(context: AppContext, findings: CheckFinding[]): Promise<void> {
  // The loader reports on each file through the log.
  const log = {
    ...context.log,
    info: (text: string) => findings.push(ok(text)),
    warn: (text: string) => findings.push(warning(text)),
    error: (text: string) => findings.push(failed(text)),
  };
  const plugins = await loadPlugins({ ...context, log });
  plugins.close();
  compileRoutes(context.settings, plugins.names);
  const { length } = context.settings.routes;
  const formatter = `the ${context.settings.mqtt_payload_formatter} formatter`;
  findings.push(
    ok(length > 0 ? `${counted(length, "route")}. Other topics go to ${formatter}.` : `All topics go to ${formatter}.`),
  );
}

async function checkAccounts(context: AppContext, findings: CheckFinding[]): Promise<void> {
  const policy = await readPolicy(context);
  const file = context.settings.gateway_password_file;
  if (file !== undefined) findings.push(ok(`${file} has ${counted(policy.passwords.size, "user")}.`));
  findings.push(...policyWarnings(policy).map((text) => warning(text)));
}

async function checkCertificateDates(context: AppContext, findings: CheckFinding[]): Promise<void> {
  const { runtime, settings } = context;
  if (!wantsTls(settings)) return;
  await checkCertificates(context);
  const { validFrom, validTo } = new X509Certificate((await readCertificates(runtime.disk, settings)).cert);
  const text = `${settings.gateway_tls_cert} is valid from ${validFrom} to ${validTo}.`;
  const now = runtime.clock.now();
  if (now < Date.parse(validFrom) || now > Date.parse(validTo)) {
    findings.push(failed(text, "That is not now. Renew it, or set this machine's clock."));
  } else findings.push(Date.parse(validTo) - now < RENEWAL_MS ? warning(text, "Renew it soon.") : ok(text));
}
