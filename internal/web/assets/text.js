// How numbers, times and users' text get into the document: always as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// fill leaves unchanged children alone, so that a refresh does not swallow a click, a selection or the focus.
export function fill(parent, children) {
  children.forEach((child, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

export function write(node, text) {
  fill(node, [document.createTextNode(text)]);
}

export function figure(name, value) {
  return element("div", "", element("dt", "", name), element("dd", "", value));
}

export function count(n) {
  return n == null ? "–" : n.toLocaleString("en-US");
}

export function number(x, digits = 5) {
  if (x == null) return "–";
  const size = Math.abs(x);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return x.toExponential(digits - 2);
  const whole = Math.floor(Math.log10(size || 1)) + 1;
  return x.toLocaleString("en-US", { maximumSignificantDigits: Math.max(digits, whole) });
}

export function score(z) {
  if (z == null) return "–";
  return Math.abs(z) < 100 ? z.toFixed(1).replace("-0.0", "0.0") : Math.abs(z) < 1e4 ? z.toFixed(0) : z.toExponential(0);
}

// digitsFor is how many it takes to tell apart numbers of that size that differ by step.
export function digitsFor(size, step) {
  const needed = Math.ceil(Math.log10(Math.abs(size) / step)) + 2;
  return Number.isFinite(needed) ? Math.min(15, Math.max(5, needed)) : 5;
}

// expectedOf is nothing for the signals that expect a change between readings, and not a reading.
export function expectedOf(event) {
  return event.signal === "noise" || event.signal === "stuck" ? null : event.expected;
}

// began is when an event's episode did, as far as the event says.
export const began = (event) => event?.since ?? event?.time;

// clock leaves the date out if it is today.
export function clock(time) {
  if (!time) return "–";
  const today = new Date().toISOString().slice(0, 10);
  return time.startsWith(today) ? time.slice(11, 19) : time.slice(0, 19).replace("T", " ");
}

// keyText shows what would be invisible, or would reorder the text around it, as \xNN.
export function keyText(key) {
  const hex = (byte) => "\\x" + byte.toString(16).padStart(2, "0");
  return key.replace(/[\p{Cc}\p{Cf}]/gu, (c) => Array.from(new TextEncoder().encode(c), hex).join("")) || '""';
}

// address is how a key is named in the page's URL and to the server. at is the time that the chart is to show.
export function address({ rule, key, key_base64 }, at) {
  return new URLSearchParams({ rule, ...(key_base64 ? { key_base64 } : { key }), ...(at && { at }) }).toString();
}

export function labelChips(labels) {
  return Object.entries(labels ?? {}).map(([name, value]) => element("span", "label", `${name}=${keyText(value)}`));
}

export function keyLink(named, className = "", at = undefined) {
  const link = element("a", className, keyText(named.key));
  link.href = "#" + address(named, at);
  link.title = `${named.rule}: ${keyText(named.key)}`;
  return link;
}
