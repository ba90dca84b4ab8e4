// Building the page. Text only ever enters it as text nodes.

/** The elements under `root` that have a `data-ref`, by that name. */
export function refs(root) {
  const named = [...root.querySelectorAll("[data-ref]")].map((node) => [node.dataset.ref, node]);
  return { root, ...Object.fromEntries(named) };
}

/** A fresh copy of a template in index.html, as `refs`. */
export function clone(id) {
  const template = document.getElementById(id).content.firstElementChild;
  const parts = refs(document.importNode(template, true));
  parts.legend?.replaceWith(clone("legend").root);
  return parts;
}

export function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

/** Unchanged text is left alone, or screen readers would announce it again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Unchanged children are left alone, or they would lose the focus. */
export function setChildren(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  children.forEach((child, index) => {
    if (parent.children[index] !== child)
      parent.insertBefore(child, parent.children[index] ?? null);
  });
}
