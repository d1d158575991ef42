// Small helpers for the document. Text that is passed to them always stays text.

/** Give the element with an id. */
export function byId(id) {
  return document.getElementById(id);
}

/** Make an element with some properties, and children that are elements or text. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Give a select the options `[value, text]`, and keep its value if that is still among them. */
export function setOptions(select, options, fallback = options[0]?.[0]) {
  const shown = [...select.options].map((option) => [option.value, option.textContent]);
  // An update that changes nothing must not close a list that is open.
  if (JSON.stringify(shown) === JSON.stringify(options)) {
    return;
  }
  const wanted = select.value;
  select.replaceChildren(...options.map(([value, text]) => element("option", { value }, text)));
  const isStillThere = shown.length > 0 && options.some(([value]) => value === wanted);
  select.value = isStillThere ? wanted : fallback;
}

/** Replace the children of an element. The focus stays with the control of the same id. */
export function refill(parent, children) {
  const focused = parent.contains(document.activeElement) ? document.activeElement.id : "";
  parent.replaceChildren(...children);
  if (focused) {
    byId(focused)?.focus({ preventScroll: true });
  }
}

/** Cut text down to at most `length` characters. */
export function shorten(text, length) {
  return text.length <= length ? text : `${text.slice(0, length - 1)}…`;
}

/** Spell a number that a person has set, or that stands on an axis. */
export function spellNumber(number) {
  const size = Math.abs(number);
  if (size >= 1e15 || (size > 0 && size < 1e-6)) {
    return String(Number(number.toPrecision(6)));
  }
  const options = { maximumSignificantDigits: 10, useGrouping: size >= 10000 };
  return number.toLocaleString("en", options);
}
