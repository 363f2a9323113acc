// Makes a part of the page like a fresh copy of it by changing only what differs. No node that stays is ever
// moved, so the focus, typed text, the selection and the scroll position are all kept.

/**
 * What makes two nodes the same thing: the id, or else the kind.
 * @param {Node} node
 */
function identity(node) {
  if (!(node instanceof Element)) return node.nodeName;
  if (node.hasAttribute("id")) return `#${node.getAttribute("id")}`;
  return `${node.nodeName} ${node.getAttribute("name") ?? node.classList[0] ?? ""}`;
}

/**
 * @param {Node} shown
 * @param {Node} fresh It is used up.
 */
export function morphChildren(shown, fresh) {
  const children = Array.from(fresh.childNodes);
  const lastPlace = new Map(children.map((child, place) => [identity(child), place]));
  let next = shown.firstChild;
  children.forEach((child, place) => {
    /** @param {Node} node */
    const isGone = (node) =>
      node instanceof Element ? (lastPlace.get(identity(node)) ?? -1) < place : child instanceof Element;
    while (next && isGone(next)) next = drop(next);
    if (next && identity(next) === identity(child)) {
      morph(next, child);
      next = next.nextSibling;
    } else {
      shown.insertBefore(child, next);
    }
  });
  while (next) next = drop(next);
}

/**
 * Returns the node after it.
 * @param {ChildNode} node
 */
function drop(node) {
  const next = node.nextSibling;
  node.remove();
  return next;
}

/**
 * @param {Node} shown
 * @param {Node} fresh
 */
function morph(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (!(shown instanceof Element && fresh instanceof Element)) {
    shown.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of shown.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  morphChildren(shown, fresh);
}
