// @ts-check
/** @import { PageView } from "../view.ts" */
/** @import { Health } from "../health.ts" */
import { addToChart, chartEnd } from "./chart.js";
import { addressOf, byId, setParagraphs, setRows, setText } from "./dom.js";
import "./trial.js";

const REFRESH_MS = 2000;
const TIMEOUT_MS = 8000;

/** @param {Omit<Health, "answer">} health */
function showHealth({ tone, headline, details }) {
  byId("health").dataset.tone = tone;
  setText(byId("headline"), headline);
  setParagraphs("details", details);
  document.title = `${headline} · mqtt-iotdb`;
}

/** @param {PageView} view */
function show({ health, texts, tables, chart }) {
  showHealth(health);
  for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
  for (const [id, rows] of Object.entries(tables)) setRows(id, rows);
  addToChart(chart);
}

/** @returns {Promise<PageView | undefined>} */
async function fetchView() {
  try {
    const address = addressOf(`api/view?after=${chartEnd()}`);
    const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return response.ok ? await response.json() : undefined;
  } catch {
    return undefined;
  }
}

async function refresh() {
  // A forgotten tab should cost the gateway and its link nothing.
  if (document.hidden) return document.addEventListener("visibilitychange", refresh, { once: true });
  const view = await fetchView();
  setTimeout(refresh, REFRESH_MS);
  document.body.classList.toggle("stale", !view);
  if (view) return show(view);
  const details = ["It has stopped, or the network to it is down. The figures below are the last that it gave."];
  showHealth({ tone: "bad", headline: "Unknown, the gateway does not answer.", details });
}

refresh();
