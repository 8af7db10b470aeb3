// @ts-check
/** The chosen topic: its payload, its series, and a plot of one of them. */
/** @import { PlotPoint, TopicView } from "../topic-view.ts" */
import { ask, oneAtATime } from "./api.js";
import { buildRouteFor } from "./builder.js";
import { smallPlot } from "./chart.js";
import { byId, localTime, setConcerns, setItems, setParts, setRows, setText } from "./dom.js";

const MAX_PLOT_POINTS = 300;
const MAX_PLOT_SERIES = 200;
const CHOOSE = byId("topic-empty").textContent;

const hexBox = /** @type {HTMLInputElement} */ (byId("topic-hex"));
const seriesBox = /** @type {HTMLSelectElement} */ (byId("plot-series"));
const drawPlot = smallPlot(byId("plot"));

/** @type {{ topic: string, view?: TopicView, plot: Map<string, readonly PlotPoint[]> } | undefined} */
let chosen;

export const updateTopic = oneAtATime(async () => {
  const asked = chosen;
  if (!asked) return;
  const query = { name: asked.topic, after: String(asked.view?.lastSeenAt ?? 0) };
  const view = /** @type {TopicView | null | undefined} */ (await ask("topic", query));
  if (asked !== chosen || view === undefined) return;
  if (view === null) return showEmpty("This topic is not in the list. It has sent nothing, or it was forgotten.");
  asked.view = view;
  for (const [series, points] of view.plot) {
    if (!asked.plot.has(series) && asked.plot.size >= MAX_PLOT_SERIES) continue;
    const earlier = (asked.plot.get(series) ?? []).filter(([time]) => time < (points[0]?.[0] ?? 0));
    asked.plot.set(series, [...earlier, ...points].slice(-MAX_PLOT_POINTS));
  }
  show(view);
});

/** @param {string} topic */
export async function openTopic(topic) {
  if (chosen?.topic !== topic) chosen = { topic, plot: new Map() };
  await updateTopic();
  // Beside the tree, the focus stays there, so that the arrow keys go on to the next topic.
  const isInTree = byId("tree").contains(document.activeElement);
  byId("topics").classList.add("shows-topic");
  if (isInTree && byId("tree").offsetParent) return;
  byId("topics").scrollIntoView();
  byId("topic-name").focus({ preventScroll: true });
}

/** Returns whether a topic was open. */
export function closeTopic() {
  const wasOpen = chosen !== undefined;
  chosen = undefined;
  byId("topics").classList.remove("shows-topic");
  showEmpty(CHOOSE);
  return wasOpen;
}

/** @param {string} text */
function showEmpty(text) {
  setText(byId("topic-empty"), text);
  byId("topic-empty").hidden = false;
  byId("topic-body").hidden = true;
}

/** @param {TopicView} view */
function show({ name, now, lastSeenAt, facts, concerns, payload, points, pointsNote }) {
  byId("topic-empty").hidden = true;
  byId("topic-body").hidden = false;
  setText(byId("topic-name"), name);
  setConcerns("topic-concerns", concerns);
  setItems(
    byId("topic-facts"),
    "fact",
    facts,
    ([label]) => label,
    (element, [label, text]) =>
      setParts(element, { label, text: label === "Last seen" ? `${text}, at ${localTime(lastSeenAt, now)}` : text }),
  );
  byId("topic-payload-part").hidden = byId("topic-build").hidden = !payload;
  const isText = payload?.text !== undefined;
  byId("topic-hex-choice").hidden = !isText;
  setText(byId("topic-size"), `${payload?.size}${isText ? "" : ", not text, shown in hex"}`);
  setText(byId("topic-payload"), (hexBox.checked ? undefined : payload?.text) ?? payload?.hex ?? "");
  setRows("topic-points", points);
  setText(byId("topic-points-note"), pointsNote);
  showPlot(now);
}

/** @param {number} now */
function showPlot(now) {
  const names = [...(chosen?.plot.keys() ?? [])];
  byId("plot-part").hidden = names.length === 0;
  if (names.join("\n") !== [...seriesBox.options].map(({ value }) => value).join("\n")) {
    seriesBox.replaceChildren(...names.map((name) => new Option(name, name, false, name === seriesBox.value)));
  }
  const points = chosen?.plot.get(seriesBox.value) ?? [];
  byId("plot").dataset.points = String(points.length);
  drawPlot(points, now);
}

for (const control of [hexBox, seriesBox]) control.addEventListener("change", () => chosen?.view && show(chosen.view));
byId("topic-build").addEventListener("click", () => chosen && buildRouteFor({ topic: chosen.topic }));
