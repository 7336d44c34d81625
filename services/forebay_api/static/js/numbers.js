// Numbers as the console spells them.

const formats = new Map();

export function fixed(value, decimals, signDisplay = "negative") {
  if (value == null) return "–";
  const key = `${decimals} ${signDisplay}`;
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay };
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en-GB", options));
  return formats.get(key).format(Number(value)).replace("-", "−");
}

// Enough decimals for something of this size: a mill as well as a river.
export const decimalsFor = (size) => Math.min(6, Math.max(0, 2 - Math.floor(Math.log10(Math.abs(size) || 1))));

export const sized = (value, size, signDisplay) => fixed(value, decimalsFor(size), signDisplay);

export const cents = (value) => fixed(value, 2);

export const sum = (values) => values.reduce((total, value) => total + Number(value), 0);

export const capacityMw = (spec) => spec.capacity_mw;

export const megawatts = (spec, value, signDisplay) =>
  fixed(value, Math.max(1, decimalsFor(capacityMw(spec))), signDisplay);
