// @ts-check
/** The route builder. Each edit shows what the message would then become. */
/** @import { BuilderForm, BuilderResult } from "../route-builder.ts" */
import { addressOf, ask, oneAtATime } from "./api.js";
import { byId, copyText, setParagraphs, setRows } from "./dom.js";

const TYPING_PAUSE_MS = 250;
const TONES = { stored: "good", ignored: "neutral", rejected: "bad" };

const form = /** @type {HTMLFormElement} */ (byId("builder-form"));
/** @param {keyof BuilderForm} name */
const field = (name) => /** @type {HTMLInputElement} */ (form.elements.namedItem(name));

/** The gateway works on one message at a time, so each request waits for the one before. */
/** @type {Promise<unknown>} */
let lastRequest = Promise.resolve();

/**
 * Rejects with the text to show.
 * @param {string} path
 * @returns {Promise<unknown>}
 */
function send(path) {
  const post = async () => {
    const fields = [...new FormData(form)].filter(([name, value]) => value !== "" || name === "payload");
    const body = JSON.stringify({ ...Object.fromEntries(fields), isHex: field("isHex").checked });
    const options = { method: "POST", headers: { "content-type": "application/json" }, body };
    const response = await fetch(addressOf(path), options).catch(() => Promise.reject("The gateway does not answer."));
    return response.ok ? response.json() : Promise.reject(await response.text());
  };
  lastRequest = lastRequest.then(post, post);
  return lastRequest;
}

/** @param {BuilderResult} result */
function show({ outcome, summary, problems, remarks, points }) {
  byId("builder-summary").dataset.tone = TONES[outcome];
  setParagraphs("builder-summary", [summary, ...problems, ...remarks]);
  setRows("builder-points", points);
  byId("builder-result").hidden = false;
}

/** @param {unknown} text */
function showFailure(text) {
  show({ outcome: "rejected", summary: String(text), problems: [], remarks: [], points: [] });
}

const explain = oneAtATime(async () => {
  if (field("topic").value === "") return;
  await send("api/explain").then((result) => show(/** @type {BuilderResult} */ (result)), showFailure);
});

async function suggest() {
  if (!form.reportValidity()) return;
  try {
    field("route").value = /** @type {{ route: string }} */ (await send("api/suggest")).route;
    await explain();
  } catch (text) {
    showFailure(text);
  }
}

/**
 * Fills the form with a topic's latest message or with a reject, and suggests a route for it.
 * @param {{ topic: string } | { reject: string }} source
 */
export async function buildRouteFor(source) {
  const sample = /** @type {BuilderForm | undefined} */ (await ask("sample", source));
  byId("builder").scrollIntoView();
  if (!sample) return showFailure("That message is no longer kept.");
  for (const name of /** @type {const} */ (["topic", "clientId", "username", "payload", "route"])) {
    field(name).value = sample[name] ?? "";
  }
  field("isHex").checked = sample.isHex ?? false;
  field("route").focus({ preventScroll: true });
  await suggest();
  byId("builder").scrollIntoView();
}

/** @type {ReturnType<typeof setTimeout> | undefined} */
let typingTimer;
form.addEventListener("input", () => {
  clearTimeout(typingTimer);
  // A form that is being filled in for the first time has nothing to show yet.
  if (field("payload").value !== "") typingTimer = setTimeout(explain, TYPING_PAUSE_MS);
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  void explain();
});
byId("builder-suggest").addEventListener("click", suggest);
byId("builder-copy").addEventListener("click", () => copyText(field("route"), byId("builder-copy")));
