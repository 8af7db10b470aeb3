// @ts-check
/** Text enters the page only through these, as `textContent`, so nothing that a device sent is read as markup. */

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`The page has no #${id}`);
  return element;
}

/**
 * Leaves the same text alone, so that a selection survives a refresh.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Gives `parent` one child for each item, reusing those that it has.
 * @template T
 * @param {Element} parent
 * @param {string} tag
 * @param {readonly T[]} items
 * @param {(child: Element, item: T, index: number) => void} fill
 */
function setChildren(parent, tag, items, fill) {
  while (parent.children.length > items.length) parent.lastElementChild?.remove();
  for (const [index, item] of items.entries()) {
    fill(parent.children[index] ?? parent.appendChild(document.createElement(tag)), item, index);
  }
}

/**
 * @param {string} id
 * @param {readonly string[]} texts
 */
export function setParagraphs(id, texts) {
  setChildren(byId(id), "p", texts, setText);
}

/**
 * Shows a command so that a line can break between its words, but not at the hyphens of an option.
 * @param {Element} element
 * @param {string} command
 */
function setCommand(element, command) {
  if (element.textContent !== command) setChildren(element, "span", command.match(/[^ ]+ *| +/g) ?? [], setText);
}

/**
 * Each cell takes the classes of its column's heading.
 * @param {string} id
 * @param {readonly (readonly string[])[]} rows
 */
export function setRows(id, rows) {
  const table = byId(id);
  const headings = table.querySelectorAll("th");
  setChildren(table.lastElementChild ?? table, "tr", rows, (row, texts) =>
    setChildren(row, "td", texts, (cell, text, column) => {
      cell.className = headings[column]?.className ?? "";
      setText(cell, text);
    }),
  );
}

/**
 * Gives `parent` a copy of a template for each item. An item keeps its element by its key, and so keeps the focus.
 * @template T
 * @param {HTMLElement} parent
 * @param {string} templateId
 * @param {readonly T[]} items
 * @param {(item: T) => string} keyOf
 * @param {(element: HTMLElement, item: T) => void} fill
 */
export function setItems(parent, templateId, items, keyOf, fill) {
  const template = /** @type {HTMLTemplateElement} */ (byId(templateId)).content.firstElementChild;
  const keys = new Set(items.map(keyOf));
  const kept = new Map();
  for (const child of /** @type {HTMLElement[]} */ ([...parent.children])) {
    if (keys.has(child.dataset.key ?? "")) kept.set(child.dataset.key, child);
    else child.remove();
  }
  const focused = /** @type {HTMLElement | null} */ (document.activeElement);
  for (const [index, item] of items.entries()) {
    const element = kept.get(keyOf(item)) ?? template?.cloneNode(true);
    element.dataset.key = keyOf(item);
    if (parent.children[index] !== element) parent.insertBefore(element, parent.children[index] ?? null);
    fill(element, item);
  }
  // An element that was moved has lost the focus.
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/**
 * Fills the elements that are marked with `data-part`.
 * @param {Element} element
 * @param {Record<string, string | undefined>} texts
 */
export function setParts(element, texts) {
  for (const part of element.querySelectorAll("[data-part]")) {
    const name = part.getAttribute("data-part") ?? "";
    (name === "command" ? setCommand : setText)(part, texts[name] ?? "");
  }
}

/**
 * @param {string} id
 * @param {readonly import("../concerns.ts").Concern[]} concerns
 */
export function setConcerns(id, concerns) {
  const numbered = concerns.map((concern, index) => ({ ...concern, key: String(index) }));
  setItems(
    byId(id),
    "concern",
    numbered,
    ({ key }) => key,
    (element, { tone, title, detail, command, link }) => {
      element.dataset.tone = tone;
      // The command is for a terminal. It is shown only where the page has no place to go to instead.
      setParts(element, { title, detail, command: link ? "" : command });
      if (link) element.firstElementChild?.setAttribute("href", link);
      else element.firstElementChild?.removeAttribute("href");
    },
  );
}

/**
 * Copies the text of an element, and says so on the button.
 * @param {HTMLElement} source
 * @param {HTMLElement} button
 */
export function copyText(source, button) {
  // The clipboard API needs HTTPS, which a gateway seldom has. Copying a selection works everywhere.
  if (source instanceof HTMLTextAreaElement) source.select();
  else getSelection()?.selectAllChildren(source);
  const isCopied = document.execCommand("copy");
  button.dataset.label ??= button.textContent;
  setText(button, isCopied ? "Copied" : "Selected: copy it now");
  setTimeout(() => setText(button, button.dataset.label ?? ""), 2000);
  if (isCopied) button.focus();
}

/**
 * A time of the gateway, shown by the browser's clock, since a gateway without a network may have a wrong one.
 * @param {number} time
 * @param {number} gatewayNow
 */
export function localTime(time, gatewayNow) {
  const error = Date.now() - gatewayNow;
  const date = new Date(Math.abs(error) > 60_000 ? time + error : time);
  const isToday = date.toDateString() === new Date().toDateString();
  const day = isToday ? "" : `${date.toLocaleDateString("en-GB", { dateStyle: "medium" })}, `;
  return day + date.toTimeString().slice(0, 8);
}
