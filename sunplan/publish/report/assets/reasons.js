// Why the battery does what it does, read off the plan's own prices and flows.
"use strict";

const SPANS_NAMED = 3;
const TRICKLE_KW = 0.005;

function reasons(site, series, clock, { first, end }) {
  const steps = range(first, end).filter((step) => known(series.mode?.[step]));
  if (!steps.length) return [];
  const plan = planReader(site, series, clock, end);
  const deliberate = steps.filter((step) => REPORT.modes[series.mode[step]] !== "self-consume");
  const sentences = [...grouped(deliberate, (step) => situation(plan, step))]
    .map(([name, own]) => SENTENCES[name](plan, own));
  const follows = "stores surplus PV and covers the load while its charge lasts";
  if (sentences.length) return deliberate.length < steps.length ? [...sentences, `At other times it ${follows}.`] : sentences;
  const obstacle = site.notes.join("\n").match(/self-consumption: ([^;\n]*)/);
  if (obstacle && end === clock.edges.length - 1) return [`It is left on self-consumption: ${obstacle[1]}.`];
  return [`It ${follows}, with no charging from the grid, holding or selling.`];
}

function situation(plan, step) {
  const mode = REPORT.modes[plan.at("mode", step)];
  if (mode === "export") return "sell";
  if (mode === "hold") return plan.at("grid_kw", step) > TRICKLE_KW ? "keep" : "wait";
  if (plan.at("buy_per_kwh", step) < 0) return "paid";
  const before = plan.at("soc_kwh", step) - plan.at("battery_kw", step) * plan.hours;
  return before < plan.at("reserve_kwh", step) - 0.02 * plan.capacity ? "reserve" : "buy";
}

const SENTENCES = {
  buy(plan, steps) {
    const price = plan.mean("buy_per_kwh", steps);
    return `It charges ${plan.kwh(steps)} ${plan.when(steps)}, buying at ${plan.price(price)}${purpose(plan, steps, price)}.`;
  },
  paid: (plan, steps) =>
    `It charges ${plan.kwh(steps)} ${plan.when(steps)}, because buying then earns ${plan.price(-plan.mean("buy_per_kwh", steps))}.`,
  reserve: (plan, steps) => `It charges ${plan.kwh(steps)} ${plan.when(steps)}, because it is below its reserve.`,
  keep(plan, steps) {
    const price = plan.mean("buy_per_kwh", steps, "grid_kw");
    return `It holds back ${plan.when(steps)} and lets the site buy at ${plan.price(price)}${purpose(plan, steps, price)}.`;
  },
  wait(plan, steps) {
    const price = plan.mean("sell_per_kwh", steps, "grid_kw");
    const opening = `It lets surplus PV go to the grid ${plan.when(steps)} at ${plan.price(price)}`;
    const later = plan.after(steps, +1).filter((step) => plan.worth(step) < price);
    if (!later.length) return `${opening}, since storing more is not expected to pay.`;
    return `${opening}, and charges ${plan.when(later)}, when that costs only ${plan.price(plan.meanWorth(later))}.`;
  },
  sell(plan, steps) {
    const price = plan.mean("sell_per_kwh", steps);
    const opening = `It discharges ${plan.kwh(steps)} ${plan.when(steps)}, selling at ${plan.price(price)}`;
    const later = plan.after(steps, +1).filter((step) => plan.worth(step) < price);
    if (later.length) return `${opening}, and refills ${plan.when(later)} for ${plan.price(plan.meanWorth(later))}.`;
    const kept = plan.mean("value_per_kwh", steps);
    return kept < price ? `${opening}, while keeping it would be worth ${plan.price(kept)}.` : `${opening}.`;
  },
};

// What energy that is bought or kept at `price` is for. A reason that the plan does not bear out is not given.
function purpose(plan, steps, price) {
  const used = plan.after(steps, -1);
  const capped = used.filter((step) => Math.abs(plan.at("grid_kw", step) - plan.at("import_max_kw", step)) < 0.02);
  const dearer = used.filter((step) => plan.worth(step) > price + 0.001);
  const purposes = [];
  if (capped.length) {
    const cap = Math.max(...capped.map((step) => plan.at("import_max_kw", step)));
    purposes.push(`to keep import within ${figure(cap, 1, "kW")} ${plan.when(capped)}`);
  }
  if (dearer.length) purposes.push(`to have energy ${plan.when(dearer)}, when it is worth ${plan.price(plan.meanWorth(dearer))}`);
  if (purposes.length) return `, ${purposes.join(", and ")}`;
  const value = plan.mean("value_per_kwh", steps, "grid_kw");
  return value >= price ? `, since stored energy is expected to be worth ${plan.price(value)} later` : "";
}

function planReader(site, series, clock, end) {
  const at = (name, step) => series[name]?.[step] ?? NaN;
  const hours = clock.step_minutes / 60;
  const weighted = (valueAt, steps, by) => {
    const weight = (step) => Math.abs(at(by, step)) + 1e-9;
    return sum(steps.map((step) => valueAt(step) * weight(step))) / sum(steps.map(weight));
  };
  // The price of the kWh that the battery's flow displaces: bought if the site would import without it, else sold.
  const worth = (step) => {
    const [grid, battery] = [at("grid_kw", step), at("battery_kw", step)];
    const bought = (Math.max(grid, 0) - Math.max(grid - battery, 0)) / battery;
    return bought * at("buy_per_kwh", step) + (1 - bought) * at("sell_per_kwh", step);
  };
  return {
    at,
    hours,
    worth,
    capacity: site.battery_kwh,
    mean: (name, steps, by = "battery_kw") => weighted((step) => at(name, step), steps, by),
    meanWorth: (steps) => weighted(worth, steps, "battery_kw"),
    after: (steps, sign) =>
      range(steps[0] + 1, end).filter((step) => sign * at("battery_kw", step) > TRICKLE_KW && !steps.includes(step)),
    kwh: (steps) => energy(Math.abs(sum(steps.map((step) => at("battery_kw", step)))) * hours, "kWh"),
    price: (value) => figure(value, 3, `${site.currency}/kWh`),
    when(steps) {
      const spans = runs(steps).map((run) => clockSpan(clock, run[0], run.at(-1) + 1));
      if (spans.length <= SPANS_NAMED) return `at ${new Intl.ListFormat("en-GB").format(spans)}`;
      return `in parts of ${clockSpan(clock, steps[0], steps.at(-1) + 1)}`;
    },
  };
}
