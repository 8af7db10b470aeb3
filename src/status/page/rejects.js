// @ts-check
/** The rejects, newest first. */
/** @import { RejectsView } from "../reject-view.ts" */
import { ask, oneAtATime } from "./api.js";
import { buildRouteFor } from "./builder.js";
import { byId, copyText, localTime, setItems, setParts, setText } from "./dom.js";

/** How many are shown at first, and after each press of the button. */
const LIMITS = [5, 20, 100];

const list = byId("reject-list");
let step = 0;
/** @type {string | undefined} */
let onlyTopic;
let shownVersion = "";

const load = oneAtATime(async () => {
  const query = { limit: String(LIMITS[step]), ...(onlyTopic !== undefined && { topic: onlyTopic }) };
  const answer = /** @type {RejectsView | undefined} */ (await ask("rejects", query));
  if (!answer) {
    shownVersion = "";
    return;
  }
  byId("rejects-filter").hidden = onlyTopic === undefined;
  setText(byId("rejects-topic"), onlyTopic ?? "");
  byId("rejects-more").hidden = !answer.more || step === LIMITS.length - 1;
  setItems(
    list,
    "reject",
    answer.rejects,
    ({ id }) => String(id),
    (element, reject) => {
      const { id, cause, topic, clientId, receivedAt, reason, payload, remedy, command } = reject;
      const about = `from ${clientId} at ${localTime(receivedAt, answer.now)} · ${cause} · id ${id}`;
      setParts(element, { topic, about, reason, payload: payload.text ?? `hex ${payload.hex}`, remedy, command });
      element.querySelector("a")?.setAttribute("href", reject.topicLink);
    },
  );
});

/** @param {string} version It changes whenever the rejects do. */
export async function updateRejects(version) {
  // New rejects would push away the one that the user is working on.
  const isInUse = document.hasFocus() && list.contains(document.activeElement);
  const isGrowing = Number.parseInt(version, 10) >= Number.parseInt(shownVersion, 10);
  if (version === shownVersion || (isInUse && isGrowing)) return;
  shownVersion = version;
  await load();
}

/** @param {string | undefined} topic */
export function showRejectsOf(topic) {
  onlyTopic = topic;
  step = 0;
  return load();
}

byId("rejects-more").addEventListener("click", async () => {
  const shown = list.children.length;
  step = Math.min(step + 1, LIMITS.length - 1);
  await load();
  list.children[shown]?.querySelector("a")?.focus();
});

list.addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLButtonElement)) return;
  const item = /** @type {HTMLElement} */ (target.closest("li"));
  if (target.dataset.action === "build") void buildRouteFor({ reject: item.dataset.key ?? "" });
  else copyText(/** @type {HTMLElement} */ (item.querySelector("[data-part=command]")), target);
});
