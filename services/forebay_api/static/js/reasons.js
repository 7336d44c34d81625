// Why a plant runs as it does. A price is given as the reason only where it agrees with what the plant is told to do.

const KEEP_IT_RUNNING = /minimum|least up time|ramp|top level|level rate/;
const AT_FULL_FLOW = /turbine maximum|power rating|low head/;

// `worth` is what one more MWh is worth: null if a penalty would set it, and undefined while the plan is not loaded.
export function reason(order, worth, fallback) {
  const limits = order.binding.length ? `limit: ${order.binding.join(", ")}` : null;
  const words = [economy(order, worth, fallback), limits].filter(Boolean).join("; ");
  return words[0].toUpperCase() + words.slice(1);
}

function economy(order, worth, fallback) {
  const { generate_above: above, pump_below: below } = order;
  const [pumps, generates] = [order.pump_m3s > 0, order.turbine_m3s > 0];
  if (fallback) return "by the safe rule";
  if (above == null || worth === null) return "a limit or an obligation decides";
  if (worth === undefined) return pumps ? "pumps" : generates ? "generates" : "stands";
  const close = 0.01 + 0.005 * Math.abs(worth);
  if (pumps) return below != null && worth < below + close ? "pumping pays" : "pumps although the price alone is against it";
  if (Math.abs(worth - above) <= close) return "at the margin";
  if (generates) return worth > above ? "generating pays" : runningBelowItsPrice(order);
  if (worth > above) return standing(order, "generating");
  return below != null && worth < below - close ? standing(order, "pumping") : "the water is worth more later";
}

// "Generate above" is the price at full flow. With a head, the same water yields more at part load.
function runningBelowItsPrice({ binding, plant, fcr_mw: fcr, reserve_mw: others }) {
  if (binding.some((limit) => KEEP_IT_RUNNING.test(limit))) return "runs although the price alone is against it";
  if (fcr > 0 || Object.values(others).some((mw) => mw > 0)) return "runs to hold its reserve";
  if (plant.head && !binding.some((limit) => AT_FULL_FLOW.test(limit))) return "runs at part load, as full flow would not pay";
  return "runs on for the sake of the coming hours";
}

function standing({ binding, plant }, what) {
  if (binding.length) return `stands although ${what} would pay`;
  return plant.units && what === "generating" ? "starting a unit would not pay" : "waits for the sake of the coming hours";
}
