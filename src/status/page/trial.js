// @ts-check
/** @import { TryMessageView } from "../try-message.ts" */
import { addressOf, byId, setParagraphs, setRows } from "./dom.js";

/**
 * @param {string} summary
 * @returns {TryMessageView}
 */
function failure(summary) {
  return { outcome: "rejected", summary, problems: [], points: [] };
}

/**
 * @param {FormData} fields
 * @returns {Promise<TryMessageView>}
 */
async function explain(fields) {
  const request = { ...Object.fromEntries(fields), clientId: fields.get("clientId") || undefined };
  const response = await fetch(addressOf("api/explain"), {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(request),
  });
  return response.ok ? response.json() : failure(await response.text());
}

const form = /** @type {HTMLFormElement} */ (byId("trial"));

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const result = await explain(new FormData(form)).catch(() => failure("The gateway does not answer."));
  byId("trial-summary").dataset.tone = { stored: "good", ignored: "neutral", rejected: "bad" }[result.outcome];
  setParagraphs("trial-summary", [result.summary, ...result.problems]);
  setRows("trial-points", result.points);
  byId("trial-result").hidden = false;
});
