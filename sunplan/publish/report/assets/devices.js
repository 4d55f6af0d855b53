// A site's cars and other flexible loads: their panels, and why they run when they do.
"use strict";

// The panels of `timeChart` for one device.
function devicePanels({ name, kind, series: packedSeries }) {
  const series = unpacked(packedSeries);
  const one = (label, colour, shape, values) => ({ label, colour, kind: shape, values });
  const basis = (step) => kind === "cars" && REPORT.bases[series.basis?.[step]];
  const planned = (keep) => series.power_kw?.map((kw, step) => (kw > 0 && keep(basis(step)) ? kw : NaN));
  const power = [
    one("planned", "load", "area", planned((own) => own !== "expected")),
    one("expected", "load", "band", planned((own) => own === "expected")),
    one("measured", "measured", "thin", series.power_kw_actual),
  ];
  const level = (column, factor) => [
    one("planned", "load", "level", series[column]?.map((value) => value * factor)),
    one("measured", "measured", "thin", series[`${column}_actual`]?.map((value) => value * factor)),
  ];
  return [
    { title: name, unit: "kW", decimals: 2, height: 90, series: power },
    { title: `${name}, state of charge`, unit: "%", decimals: 0, height: 90, series: level("soc", 100), axis: { range: [0, 104], dtick: 50 } },
    { title: `${name}, temperature`, unit: "°C", decimals: 1, height: 90, series: level("temp_c", 1), axis: { rangemode: "normal" } },
  ];
}

const DEPARTURES = {
  stated: "to be ready by the stated",
  usual: "to be ready by its usual",
  learned: "to be ready for an early departure, which its past stays put at",
};

// Sentences that explain one device's plan in the steps from `first` up to `end`.
function deviceReasons(site, siteSeries, timeGrid, { first, end }, { name, kind, series: packedSeries }) {
  const own = unpacked(packedSeries);
  const plan = planReader(site, { ...siteSeries, device_kw: own.power_kw }, timeGrid, end);
  const steps = range(first, end).filter((step) => isPresent(own.power_kw?.[step]));
  const isRunning = (step) => own.power_kw[step] > TRICKLE_KW;
  const kwh = (run) => sum(run.map((step) => own.power_kw[step])) * plan.hours;
  const takes = (run) => `${energy(kwh(run), "kWh")} ${plan.when(run)}`;
  if (kind !== "cars") {
    const running = steps.filter(isRunning);
    return running.length ? [`${name} takes ${takes(running)}${supply(plan, running, steps)}.`] : [];
  }
  const basis = (step) => REPORT.bases[own.basis?.[step]];
  return runs(steps.filter(basis), basis).flatMap((stay) => {
    const [running, last] = [stay.filter(isRunning), stay.at(-1)];
    const [why, left] = [basis(last), own.needed_kwh[last]];
    const goesOn = last === end - 1;
    if (why === "expected") {
      const later = goesOn && left > 0.05 && `leaves ${energy(left, "kWh")} for the next day`;
      const allows = [running.length > 0 && `allows for ${takes(running)}`, later].filter(Boolean);
      const opening = `${name} is expected ${plan.when(stay)}, going by its past stays, and the plan`;
      return allows.length ? [`${opening} ${allows.join(" and ")}.`] : [];
    }
    const rest = left <= 0.05 ? "" : ` It ${goesOn ? "then still needs" : "will lack"} ${energy(left, "kWh")}.`;
    if (!running.length) return left > 0.05 ? [`${name} waits ${plan.when(stay)}.${rest}`] : [];
    if (why === "at once") return [`${name} charges ${takes(running)}, without waiting for a lower price.${rest}`];
    const ready = goesOn ? "" : `, ${DEPARTURES[why]} ${timeGrid.edges[last + 1].slice(11)}`;
    return [`${name} charges ${takes(running)}${supply(plan, running, stay)}${ready}.${rest}`];
  });
}

// A clause on where a device's energy comes from, beside the price in all the steps that it could have used.
function supply(plan, running, possible) {
  const own = (step) => plan.at("device_kw", step);
  const bought = sum(running.map((step) => Math.min(Math.max(plan.at("grid_kw", step), 0), own(step))));
  if (bought < 0.5 * sum(running.map(own))) return `, mostly from ${plan.capacity ? "PV and the battery" : "PV"}`;
  const price = plan.mean("buy_per_kwh", running, "device_kw");
  const mean = sum(possible.map((step) => plan.at("buy_per_kwh", step))) / possible.length;
  if (!isPresent(price)) return "";
  return `, while power costs ${plan.price(price)}${price < mean - 0.001 ? ` against a mean of ${plan.price(mean)}` : ""}`;
}
