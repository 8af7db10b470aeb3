interface FilterNode<T> {
  value?: T | undefined;
  children?: Map<string, FilterNode<T>>;
}

/** A map from topic filters to values that can find all the filters matching a topic. */
export class FilterTree<T> {
  readonly #root: FilterNode<T> = {};

  get(filter: string): T | undefined {
    let node: FilterNode<T> | undefined = this.#root;
    for (const level of filter.split("/")) node = node?.children?.get(level);
    return node?.value;
  }

  set(filter: string, value: T): void {
    let node = this.#root;
    for (const level of filter.split("/")) {
      node.children ??= new Map();
      const child = node.children.get(level) ?? {};
      node.children.set(level, child);
      node = child;
    }
    node.value = value;
  }

  delete(filter: string): void {
    prune(this.#root, filter.split("/"));
  }

  matching(topic: string): T[] {
    const found: T[] = [];
    collect(this.#root, topic, 0, found);
    return found;
  }
}

/** Removes the value at `levels`, and the nodes that this leaves empty. */
function prune<T>(node: FilterNode<T>, [level, ...rest]: string[]): void {
  if (level === undefined) {
    node.value = undefined;
    return;
  }
  const child = node.children?.get(level);
  if (!child) return;
  prune(child, rest);
  if (child.value === undefined && !child.children?.size) node.children?.delete(level);
}

/** `from` is where the topic's next level starts. */
function collect<T>(node: FilterNode<T> | undefined, topic: string, from: number, found: T[]): void {
  if (!node) return;
  const atEnd = from > topic.length;
  if (atEnd && node.value !== undefined) found.push(node.value);
  if (!node.children) return;
  const wildcardsApply = from > 0 || !topic.startsWith("$"); // [MQTT-4.7.2-1]
  const everything = wildcardsApply ? node.children.get("#")?.value : undefined;
  if (everything !== undefined) found.push(everything);
  if (atEnd) return;
  const slash = topic.indexOf("/", from);
  const to = slash < 0 ? topic.length : slash;
  collect(node.children.get(topic.slice(from, to)), topic, to + 1, found);
  if (wildcardsApply) collect(node.children.get("+"), topic, to + 1, found);
}
