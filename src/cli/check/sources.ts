import type { AppContext } from "../../config/settings.ts";
import { diagnoseSource } from "../../core/sources/diagnose.ts";
import { counted } from "../../status/format.ts";
import { type CheckFinding, failed, ok, warning } from "./report.ts";

/** Logs in to each source's broker, and tries its subscriptions. */
export async function checkSources(context: AppContext): Promise<CheckFinding[]> {
  const findings = context.settings.sources.map(async (source) => {
    const { protocol, problems } = await diagnoseSource(context, source);
    const say = (text: string): string => `Source ${source.name}: ${text}`;
    const found = problems.map(({ isFatal, text, remedy }) => (isFatal ? failed : warning)(say(text), remedy));
    if (!protocol) return found;
    const filters =
      problems.length > 0 ? "" : `, and grants ${counted(source.topics.length, "filter")} at QoS ${source.qos}`;
    return [ok(say(`${source.url.text} accepts the login with MQTT ${protocol}${filters}.`)), ...found];
  });
  return (await Promise.all(findings)).flat();
}
