// Building and updating elements. Text only ever goes in as text, never as markup.

export const $ = (id) => document.getElementById(id);

/** Sets `text` and attributes, touching only what has changed. False and null remove. */
export function set(element, values) {
  const last = (element.lastSet ??= {});
  for (const name in values) {
    const value = values[name];
    if (last[name] === value) continue;
    last[name] = value;
    if (name === "text") element.textContent = value;
    else if (value === false || value == null) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : value);
  }
  return element;
}

function filled(element, values, children) {
  set(element, values).append(...children);
  return element;
}

export const html = (tag, values = {}, ...children) =>
  filled(document.createElement(tag), values, children);

export const svg = (tag, values = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), values, children);

/** Gives `parent` one child for each item, reusing those that it has. */
export function each(parent, items, make, update) {
  while (parent.childElementCount > items.length) parent.lastElementChild.remove();
  let child = parent.firstElementChild;
  items.forEach((item, index) => {
    child ??= parent.appendChild(make());
    update(child, item, index);
    child = child.nextElementSibling;
  });
}

/** `each`, for SVG elements of one tag whose items are their attributes. */
export const shapes = (parent, tag, items) => each(parent, items, () => svg(tag), set);

export const classes = (...names) => names.filter(Boolean).join(" ");

/** Calls back with an element's size, whenever that changes. */
export function onResize(element, callback) {
  new ResizeObserver(([{ contentRect }]) =>
    callback(contentRect.width, contentRect.height),
  ).observe(element);
}
