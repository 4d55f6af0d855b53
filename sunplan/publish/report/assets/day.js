// What the fleet's page and a site's page both say of the report's day.
"use strict";

const saving = (site) => site.cost_without_battery - site.cost;
const totalOf = (sites, name) => sum(sites.map((site) => site[name]));

// The 80 % band of the day's energy at one site or in the whole fleet, in kWh, as text. Other sums have none.
function bandOf(sites, target) {
  const fleet = REPORT.bands[target];
  const own = ["low", "high"].map((side) => sites[0][`${target}_${side}_kwh`]);
  const ends = sites.length === 1 ? own : fleet?.sites === sites.length ? [fleet.q10_kwh, fleet.q90_kwh] : [];
  return ends.length > 0 && ends.every(isPresent) && ends.map((end) => energy(end)).join(" to ");
}

// The card of each day's energy, where more than one day is forecast.
const daysAhead = (totals) => totals && card("The days ahead", table(totals));

// A notice if the report's day is over on all these time grids.
function ageNotice(timeGrids) {
  const ends = timeGrids.map((timeGrid) => timeGrid.start + 60 * timeGrid.step_minutes * (timeGrid.edges.length - 1));
  if (!REPORT.is_over && Math.max(...ends) > Date.now() / 1000) return null;
  const seen = REPORT.is_over ? "its forecast was issued" : "this report was written";
  const text = `This day is over. Sites are judged as they stood when ${seen}; `;
  return el("p.notice", null, text, el("code", null, "sunplan status"), " tells how they stand now.");
}

// Pairs of a currency and its rows, the most common currency first.
const byCurrency = (rows) =>
  [...grouped(rows, (row) => row.currency)].sort(([, one], [, other]) => other.length - one.length);

// The tiles of the day's energy and cost. A sum says how many sites it covers, and never mixes currencies.
function dayTiles(sites) {
  const having = (name, among = sites) => among.filter((site) => isPresent(site[name]));
  const share = (among) =>
    among.length < sites.length && `at ${figure(among.length, 0)} of ${counted(sites.length, "site")}`;
  const energies = Object.entries(TARGETS).map(([target, label]) => {
    const own = having(`${target}_kwh`);
    return (
      own.length > 0 &&
      tile(label, target, energy(totalOf(own, `${target}_kwh`)), "kWh", bandOf(own, target), share(own))
    );
  });
  const costs = byCurrency(having("cost")).flatMap(([currency, own]) => {
    const batteries = having("cost_without_battery", own);
    const saved = money(sum(batteries.map(saving)));
    return [
      tile("Expected cost", "price", money(totalOf(own, "cost")), currency, "with fixed charges", share(own)),
      batteries.length > 0 &&
        tile("Expected saving", "battery", saved, currency, "against no battery", share(batteries)),
    ];
  });
  return [...energies, ...costs];
}
