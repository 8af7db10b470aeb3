// @ts-check
/** @import { PageView } from "../view.ts" */
/** @import { Health } from "../health.ts" */
import { ask, keepUpdating } from "./api.js";
import { addToChart, chartEnd } from "./chart.js";
import { byId, setConcerns, setParagraphs, setRows, setText } from "./dom.js";
import { showRejectsOf, updateRejects } from "./rejects.js";
import { closeTopic, openTopic, updateTopic } from "./topic.js";
import { markTopic, updateTree } from "./tree.js";

/** @param {Omit<Health, "answer">} health */
function showHealth({ tone, headline, details }) {
  byId("health").dataset.tone = tone;
  setText(byId("headline"), headline);
  setParagraphs("details", details);
  document.title = `${headline} · mqtt-iotdb`;
}

async function updateOverview() {
  const view = /** @type {PageView | undefined} */ (await ask("view", { after: String(chartEnd()) }));
  document.body.classList.toggle("stale", !view);
  if (!view) {
    const details = ["It has stopped, or the network to it is down. What you see below is the last that it gave."];
    return showHealth({ tone: "bad", headline: "The gateway does not answer.", details });
  }
  showHealth(view.health);
  setConcerns("concerns", view.concerns);
  for (const [id, text] of Object.entries(view.texts)) setText(byId(id), text);
  for (const [id, rows] of Object.entries(view.tables)) setRows(id, rows);
  addToChart(view.chart);
  await updateRejects(view.rejectsVersion);
}

/** An address such as `#topics/farm%2Fp1` names a section and a topic, so it can be shared, and Back works. */
async function followAddress() {
  const [, section = "", encoded] = /^#(\w+)(?:\/(.+))?$/s.exec(location.hash) ?? [];
  const topic = encoded && decode(encoded);
  if (section === "rejects") await showRejectsOf(topic);
  if (section === "rejects" && topic) {
    byId("rejects").scrollIntoView();
    byId("rejects").focus();
  } else if (section === "topics" && topic) {
    markTopic(topic);
    await openTopic(topic);
  } else if (section === "topics" || section === "") {
    const wasOpen = closeTopic();
    markTopic(undefined, wasOpen);
  }
}

/** @param {string} encoded */
function decode(encoded) {
  try {
    return decodeURIComponent(encoded);
  } catch {
    return encoded;
  }
}

addEventListener("hashchange", followAddress);
// A link to the address that is already shown changes nothing, so the browser would not report it.
addEventListener("click", ({ target }) => {
  if (target instanceof Element && target.closest("a")?.getAttribute("href") === location.hash) void followAddress();
});
for (const update of [updateOverview, updateTree, updateTopic]) keepUpdating(update);
void followAddress();
