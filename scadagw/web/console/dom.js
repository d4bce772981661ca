// Pages are trees made by `h`. Strings only ever become text nodes, so nothing from a site can be markup.

const SVG_TAGS = new Set(["svg", "path", "line", "text"]);

export function h(selector, properties, ...children) {
  const [tag, ...classes] = selector.split(".");
  const attributes = { ...properties };
  const names = [...classes, attributes.class].filter(Boolean).join(" ");
  if (names) attributes.class = names;
  return { tag, attributes, children: flatten(children) };
}

// Changes only what differs, so that focus, selection and typing survive each update.
export function render(parent, ...children) {
  const nodes = flatten(children);
  let next = parent.firstChild;
  for (const node of nodes) {
    const key = node.attributes?.key;
    if (key !== undefined) {
      let match = next;
      while (match && match.given?.key !== key) match = match.nextSibling;
      while (match && next !== match) next = removeAndAdvance(next);
    }
    if (!next || !fits(next, node)) {
      const created = create(node);
      parent.insertBefore(created, next);
      if (next && key === undefined) next.remove();
      next = created;
    }
    update(next, node);
    next = next.nextSibling;
  }
  while (next) next = removeAndAdvance(next);
}

// An absent child keeps its place, so that its coming and going does not disturb those after it.
function flatten(children) {
  return children.flat(Infinity).map((child) => (child?.tag ? child : child || child === 0 ? String(child) : ""));
}

function removeAndAdvance(node) {
  const after = node.nextSibling;
  node.remove();
  return after;
}

function fits(element, node) {
  if (typeof node === "string") return element.nodeType === Node.TEXT_NODE;
  return element.localName === node.tag && element.given?.key === node.attributes.key;
}

function create(node) {
  if (typeof node === "string") return document.createTextNode("");
  return SVG_TAGS.has(node.tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", node.tag)
    : document.createElement(node.tag);
}

function update(element, node) {
  if (typeof node === "string") {
    if (element.data !== node) element.data = node;
    return;
  }
  const before = element.given ?? {};
  element.given = node.attributes;
  for (const name of new Set([...Object.keys(before), ...Object.keys(node.attributes)])) {
    const value = node.attributes[name];
    if (value === before[name] || name === "key") continue;
    if (name.startsWith("on")) element[name] = value ?? null;
    else if (name === "style") element.style.cssText = value ?? "";
    else if (value === undefined || value === null || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : value);
  }
  render(element, node.children);
}
