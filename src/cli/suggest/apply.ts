/** `suggest --apply`: adds the route to the settings, reloads the gateway, and replays the topic's rejects. */
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { loadConfiguration, type SettingsInputs } from "../../config/load.ts";
import { hasRoute, withLinesAbove, withRouteReplaced } from "../../config/route-lines.ts";
import { withOperations } from "../../control/operations.ts";
import { type GatewayControl, type RouteValues, routeValues } from "../../control/protocol.ts";
import type { Operations } from "../../core/gateway/operations.ts";
import type { Suggestion } from "../../core/mapping/suggest/contract.ts";
import { commentLines, routeLines } from "../../core/mapping/suggest/text.ts";
import { errorText, OperatorError, SettingsError } from "../../core/util/errors.ts";
import { counted } from "../../status/format.ts";
import { checkFiles } from "../check/files.ts";
import type { CliContext } from "../common.ts";
import { editFile, keepCopy, readIfThere } from "../edit-file.ts";

const UNCHANGED = "The settings are unchanged";
/** How long to wait for the outcome of the replay. */
const OUTCOME_WAIT_MS = 10_000;
const POLL_MS = 100;

export interface AppliedRoute {
  /** Each file that was changed, with the copy of what it was. */
  readonly files: readonly { readonly path: string; readonly copy: string }[];
  readonly reloaded: boolean;
  readonly replayed: number;
  /** How many rejects the topic has afterwards. Null if the replayed messages are still in the queue. */
  readonly rejects: number | null;
}

export interface ApplyRequest {
  readonly topic: string;
  readonly suggestion: Suggestion;
  /** Takes each finished step as lines of comment, so that a failure later on does not hide it. */
  say(text: string): void;
}

export async function applyRoute(
  context: CliContext,
  inputs: SettingsInputs,
  request: ApplyRequest,
): Promise<AppliedRoute> {
  const { topic, suggestion } = request;
  const say = (text: string): void => request.say(commentLines(text).join("\n"));
  requireReady(suggestion);
  request.say("");
  const files = [];
  for (const { path, before, after } of await checkedEdits(context, inputs, suggestion)) {
    let copy = "";
    await editFile(path, (bytes) => {
      if (Buffer.compare(bytes, before) !== 0)
        throw new OperatorError(`${path} has just been changed. Run this again.`);
      copy = keepCopy(path, bytes, context.runtime.clock.now());
      return after;
    });
    files.push({ path, copy });
    say(`Wrote the route ${suggestion.name} to ${path}. The file as it was is in ${copy}.`);
  }
  if (!existsSync(context.settings.gateway_data_dir)) {
    say(`There is no data folder at ${context.settings.gateway_data_dir} yet. The route is used from the next start.`);
    return { files, reloaded: false, replayed: 0, rejects: 0 };
  }
  const outcome = await withOperations(context, async (operations) => {
    const reloaded = "reloadSettings" in operations;
    if (reloaded) await reload(operations as GatewayControl, suggestion);
    say(reloaded ? "Reloaded the gateway." : "The gateway is not running. It uses the route from its next start.");
    const replayed = await operations.replayRejects({ topic });
    const rejects = replayed === 0 ? 0 : await rejectsAfterReplay(operations, topic);
    say(outcomeText(replayed, rejects));
    return { reloaded, replayed, rejects };
  });
  return { files, ...outcome };
}

function requireReady({ isReady, questions }: Suggestion): void {
  if (isReady) return;
  const [answer] = questions[0]?.answers ?? [];
  if (answer === undefined) throw new OperatorError(`${UNCHANGED}, since the route stores no sample whole.`);
  const example = `--option '${answer.replaceAll("'", "'\\''")}'`;
  throw new OperatorError(`${UNCHANGED}, since a question is open. Run this again with your answer, as in ${example}.`);
}

const isInEffect = (routes: RouteValues, { name, options }: Suggestion): boolean =>
  JSON.stringify(routes.find((route) => route.name === name)?.options.toSorted()) ===
  JSON.stringify(options.toSorted());

interface FileEdit {
  readonly path: string;
  readonly before: Uint8Array;
  readonly after: Uint8Array;
}

/** Throws if the settings would not pass `check` with these edits, or would not have the route as it was suggested. */
async function checkedEdits(context: CliContext, inputs: SettingsInputs, suggestion: Suggestion): Promise<FileEdit[]> {
  if (suggestion.placement.kind === "exists") return [];
  const edits = editsFor(context.configuration.files, suggestion);
  const drafts = new Map(edits.map(({ path, after }) => [path, after]));
  let problems: readonly string[];
  try {
    const configuration = await loadConfiguration({ ...inputs, drafts });
    const { settings } = configuration;
    const checked = await checkFiles({ ...context, configuration, settings });
    problems = [
      ...checked.problems,
      ...checked.findings.flatMap(({ level, text }) => (level === "failed" ? text : [])),
    ];
    if (problems.length === 0 && !isInEffect(routeValues(settings), suggestion)) {
      throw new OperatorError(
        `${UNCHANGED}, since --set or the environment gives options of the route ${suggestion.name}.`,
      );
    }
  } catch (error) {
    if (!(error instanceof SettingsError)) throw error;
    problems = error.problems;
  }
  if (problems.length > 0) throw new SettingsError(`${UNCHANGED}, since they would not pass "check":`, ...problems);
  return edits;
}

function editsFor(paths: readonly string[], suggestion: Suggestion): FileEdit[] {
  const { placement } = suggestion;
  const route = placement.kind === "last" ? undefined : placement.route;
  const files = paths.map((path) => ({ path, before: readIfThere(path) }));
  const holders = files.filter(({ before }) => route !== undefined && hasRoute(before, route));
  const lines = routeLines(suggestion);
  if (placement.kind === "replaces" && holders.length > 0) {
    return holders.map((file, index) => ({
      ...file,
      after: withRouteReplaced(file.before, index === 0 ? lines : [], placement.route),
    }));
  }
  // Routes keep the order of the files, and those from the environment and --set come after them all.
  const file = holders[0] ?? files.at(-1);
  if (file) return [{ ...file, after: withLinesAbove(file.before, lines, route) }];
  throw new OperatorError(
    'There is no settings file to add the route to. Name one with --conf, or run "mqtt-iotdb init".',
  );
}

/** Replaying under the old routes could store the rejects in the wrong way, so this throws unless the route is in use. */
async function reload(gateway: GatewayControl, suggestion: Suggestion): Promise<void> {
  const routes = await gateway.reloadSettings().catch((error: unknown) => {
    const remedy = "Restart it, and then run this again";
    throw new OperatorError(`Nothing was replayed, since the gateway did not reload: ${errorText(error)}. ${remedy}.`);
  });
  if (isInEffect(routes, suggestion)) return;
  const remedy = "Run this with the --conf that the gateway was started with";
  throw new OperatorError(`Nothing was replayed, since the running gateway has other settings. ${remedy}.`);
}

async function rejectsAfterReplay(operations: Operations, topic: string): Promise<number | null> {
  const { at: replayedAt, messages } = await operations.snapshot();
  const done = ({ received, queued }: typeof messages): number => received - queued;
  for (let now = await operations.snapshot(); now.messages.queued > 0 && done(now.messages) < messages.received; ) {
    if (/^(?:down|stopped)$/.test(now.forward.link.state) || now.at - replayedAt > OUTCOME_WAIT_MS) return null;
    await sleep(POLL_MS);
    now = await operations.snapshot();
  }
  let count = 0;
  for (let more = true; more; ) {
    const page = await operations.listRejects({ topic, skip: count });
    count += page.rejects.length;
    more = page.more;
  }
  return count;
}

function outcomeText(replayed: number, rejects: number | null): string {
  if (replayed === 0) return "The topic has no rejects to replay.";
  const start = `Replayed ${counted(replayed, "reject")}.`;
  if (rejects === null) return `${start} They are in the queue, and go to IoTDB with the rest of the backlog.`;
  return `${start} ${rejects === 0 ? "None" : rejects} came back${rejects === 0 ? "" : ': see "mqtt-iotdb rejects list"'}.`;
}
