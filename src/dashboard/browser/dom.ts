// Views build fresh elements, and `patch` brings the page in line with them. What has not changed is left alone, so
// focus, selected text and scroll positions survive a refresh.

export type Child = Node | string | false | null | undefined | readonly Child[];
type Attributes = Readonly<Record<string, string | number | false | undefined>>;

export function html(tag: keyof HTMLElementTagNameMap, attributes: Attributes, ...children: Child[]): Element {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes, ...children: Child[]): Element {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function byId<Kind extends Element>(id: string, kind: new () => Kind): Kind {
  const element = document.getElementById(id);
  if (element instanceof kind) return element;
  throw new Error(`The page has no ${kind.name} with the id ${id}.`);
}

function fill(element: Element, attributes: Attributes, children: Child): Element {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, String(value));
  }
  element.append(...nodesOf(children));
  return element;
}

function nodesOf(child: Child): Node[] {
  if (!child) return [];
  if (typeof child === "string") return [new Text(child)];
  return child instanceof Node ? [child] : child.flatMap(nodesOf);
}

/** Children are matched by `data-key`, or else by tag and order. If the focused one goes, `root` takes the focus. */
export function patch(root: HTMLElement, ...children: Child[]): void {
  const hadFocus = root.contains(document.activeElement);
  patchChildren(root, nodesOf(children));
  if (hadFocus && !root.contains(document.activeElement)) root.focus({ preventScroll: true });
}

function keyOf(node: Node): string {
  return `${node.nodeName} ${node instanceof Element ? (node.getAttribute("data-key") ?? "") : ""}`;
}

function patchChildren(parent: Element, wanted: readonly Node[]): void {
  const unused = new Map<string, ChildNode[]>();
  for (const node of parent.childNodes) {
    const alike = unused.get(keyOf(node));
    if (alike) alike.push(node);
    else unused.set(keyOf(node), [node]);
  }
  const nodes = wanted.map((fresh) => {
    const old = unused.get(keyOf(fresh))?.shift();
    if (old) patchNode(old, fresh);
    return old ?? fresh;
  });
  for (const node of [...unused.values()].flat()) node.remove();

  let next = parent.firstChild;
  for (const node of nodes) {
    // Moving an element takes its focus away, so the others move around that one.
    if (node === next || node.contains(document.activeElement)) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function patchNode(old: Node, fresh: Node): void {
  if (old.isEqualNode(fresh)) return;
  if (!(old instanceof Element && fresh instanceof Element)) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  patchChildren(old, [...fresh.childNodes]);
}
