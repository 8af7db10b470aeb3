// @ts-check
/** The list of topics. The gateway works out the rows, and this shows them and handles the keys. */
/** @import { TopicRow, TreeView } from "../topic-tree.ts" */
import { ask, oneAtATime } from "./api.js";
import { byId, setItems, setParts, setText } from "./dom.js";

/** The branches travel in the address of each request, which must stay short. */
const MAX_BRANCHES_LENGTH = 2500;

const tree = byId("tree");
const search = /** @type {HTMLInputElement} */ (byId("search"));
/** The branches that the user has opened or closed, the latest last. */
/** @type {Map<string, boolean>} */
const branches = new Map();
/** @type {readonly TopicRow[]} */
let rows = [];
/** @type {string | undefined} */
let chosenTopic;
/** The key of the row that Tab goes to. */
let currentKey = "";

export const updateTree = oneAtATime(async () => {
  const show = /** @type {HTMLInputElement} */ (byId("topic-show").querySelector(":checked")).value;
  const query = new URLSearchParams({ search: search.value.trim(), show });
  for (const [path, isOpen] of branches) query.append(isOpen ? "opened" : "closed", path);
  const view = /** @type {TreeView | undefined} */ (await ask("topics", query));
  if (!view) return;
  rows = view.rows;
  setText(byId("show-problems"), view.problems > 0 ? `Problems ${view.problems.toLocaleString("en")}` : "Problems");
  setText(byId("tree-note"), view.note);
  showRows();
});

/**
 * @param {string | undefined} topic
 * @param {boolean} takeFocus
 */
export function markTopic(topic, takeFocus = false) {
  chosenTopic = topic;
  showRows();
  if (takeFocus) focusRow(selectable().find(({ key }) => key === currentKey));
}

function selectable() {
  return rows.filter(({ kind }) => kind === "topic" || kind === "branch");
}

function showRows() {
  const items = selectable();
  const tabStop = items.find(({ key }) => key === currentKey) ?? items[0];
  setItems(
    tree,
    "tree-row",
    rows,
    ({ key }) => key,
    (element, row) => {
      const { kind, name, problem, preview, age } = row;
      element.className = kind;
      element.style.setProperty("--depth", String(row.depth));
      setParts(element, { name, problem, preview, age });
      if (kind === "heading" || kind === "note") return;
      element.role = "treeitem";
      element.tabIndex = row === tabStop ? 0 : -1;
      element.ariaLevel = String(row.depth + 1);
      if (kind === "branch") element.ariaExpanded = String(row.isOpen);
      else element.ariaSelected = String(row.path === chosenTopic);
    },
  );
}

/** @param {TopicRow | undefined} row */
function focusRow(row) {
  if (!row) return;
  currentKey = row.key;
  showRows();
  /** @type {HTMLElement} */ (tree.children[rows.indexOf(row)]).focus();
}

/** @param {TopicRow} row */
function activate(row) {
  focusRow(row);
  if (row.kind === "topic") {
    location.hash = `#topics/${encodeURIComponent(row.path)}`;
    return;
  }
  branches.delete(row.path);
  branches.set(row.path, !row.isOpen);
  for (const oldest of branches.keys()) {
    if (
      new URLSearchParams([...branches.keys()].map((path) => ["opened", path])).toString().length < MAX_BRANCHES_LENGTH
    )
      break;
    if (oldest !== row.path) branches.delete(oldest);
  }
  void updateTree();
}

/** @param {EventTarget | null} target */
function rowOf(target) {
  const key = target instanceof Element && target.closest("[role=treeitem]")?.getAttribute("data-key");
  return rows.find((row) => row.key === key);
}

tree.addEventListener("click", ({ target }) => {
  const row = rowOf(target);
  if (row) activate(row);
});

tree.addEventListener("keydown", (event) => {
  const row = rowOf(event.target);
  if (!row || event.altKey || event.ctrlKey || event.metaKey) return;
  const items = selectable();
  const index = items.indexOf(row);
  const parent = items.slice(0, index).findLast(({ depth }) => depth < row.depth);
  /** @type {Record<string, () => void>} */
  const actions = {
    ArrowDown: () => focusRow(items[index + 1]),
    ArrowUp: () => (index === 0 ? search.focus() : focusRow(items[index - 1])),
    Home: () => focusRow(items[0]),
    End: () => focusRow(items.at(-1)),
    ArrowRight: () => (row.isOpen ? focusRow(items[index + 1]) : activate(row)),
    ArrowLeft: () => (row.isOpen ? activate(row) : focusRow(parent)),
    Enter: () => activate(row),
    " ": () => activate(row),
  };
  if (!Object.hasOwn(actions, event.key)) return;
  event.preventDefault();
  actions[event.key]?.();
});

byId("topic-show").addEventListener("change", updateTree);
search.addEventListener("input", updateTree);
search.addEventListener("keydown", async (event) => {
  if (event.key !== "ArrowDown" && event.key !== "Enter") return;
  event.preventDefault();
  await updateTree();
  const [first] = selectable();
  if (first && event.key === "Enter") activate(first);
  else focusRow(first);
});

document.addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof Element && event.target.matches("input, textarea, select");
  if (event.key === "Escape" && !isTyping && chosenTopic !== undefined) location.hash = "#topics";
  if (event.key !== "/" || isTyping || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  // On a phone, an open topic hides the list.
  byId("topics").classList.remove("shows-topic");
  search.select();
  search.focus();
});
