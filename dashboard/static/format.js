// Numbers and settings as people read them.

export const plain = (number) => String(Number(number.toPrecision(12)));
export const metres = (length) => (length == null ? "–" : `${length.toFixed(2)} m`);
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds == null) return "–";
  if (seconds >= 1) return `${seconds.toFixed(2)} s`;
  return `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
}

/** Keys and values as the command line takes them. */
export function words(settings) {
  const word = (value) => (value?.constructor === Object ? JSON.stringify(value) : value);
  return Object.entries(settings)
    .map(([key, value]) => `${key}=${word(value)}`)
    .join(" ");
}

/** The multiples of a round step between two values: at most about `most` of them. */
export function ticks(low, high, most) {
  const rough = (high - low) / Math.max(most, 1);
  if (!(rough > 0)) return [];
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

/** The first few names, and how many more there are. */
export function some(names, most = 8) {
  const more = names.length - most;
  return names.slice(0, most).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
