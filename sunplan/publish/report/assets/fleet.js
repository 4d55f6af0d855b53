// The fleet's page.
"use strict";

const SITES_NAMED = 4;

function fleetPage() {
  const { sites, zones, day } = REPORT;
  const troubled = sorted(sites.filter((site) => site.concerns.length), COLUMNS[1], -1);
  const concerns = troubled.flatMap((site) => [...new Map(site.concerns.map((one) => [one[1], one])).values()]);
  const byLabel = grouped(concerns, ([, label]) => label);
  const list = siteTable(sites, [...byLabel.keys()]);
  return el(
    "div.page",
    null,
    el("div.title", null, el("h1", null, dayHeading(day, zones[0].clock)), el("p.note", null, counted(sites.length, "site"))),
    ageNotice(zones),
    attention(troubled, byLabel, list.filter),
    el("div.tiles", null, dayTiles(sites), settledTiles(sites)),
    fleetChart(zones),
    list.node,
    studies(REPORT),
    card("Champion models", table(REPORT.champions)),
  );
}

function ageNotice(zones) {
  const ends = zones.map(({ clock }) => clock.start + 60 * clock.step_minutes * (clock.edges.length - 1));
  if (!REPORT.is_over && Math.max(...ends) > Date.now() / 1000) return null;
  const seen = REPORT.is_over ? "its forecast was issued" : "this report was written";
  const text = `This day is over. Sites are judged as they stood when ${seen}; `;
  return el("p.notice", null, text, el("code", null, "sunplan status"), " tells how they stand now.");
}

function attention(troubled, byLabel, filter) {
  if (!troubled.length) return el("section.attention.calm", null, el("h2", null, "✓ No site needs attention"));
  const isMany = troubled.length > SITES_NAMED;
  const counts = [...byLabel].map(([label, own]) =>
    el("button.plain", { onclick: () => filter(label) }, badge([own[0][0], `${label}: ${figure(own.length, 0)}`])),
  );
  const line = (site) => {
    const more = site.concerns.length > 1 && el("span.note", null, ` And ${site.concerns.length - 1} more.`);
    return el("li", null, siteLink(site), el("span", null, badge(site.concerns[0]), " ", site.concerns[0][2], more));
  };
  return el(
    `section.attention.${troubled[0].concerns[0][0] === PROBLEM ? "problem" : "warning"}`,
    null,
    el(
      "div.heading",
      null,
      el("h2", null, `${counted(troubled.length, "site")} need${troubled.length === 1 ? "s" : ""} attention`),
      isMany && el("span.badges", null, counts),
    ),
    el("ul", null, troubled.slice(0, SITES_NAMED).map(line)),
    isMany && el("button.link", { onclick: () => filter(ANY_CONCERN) }, "Show all of them"),
  );
}

// For the fleet, or for one site. A sum says how many sites it leaves out, and never mixes currencies.
function dayTiles(sites) {
  const having = (name, among = sites) => among.filter((site) => known(site[name]));
  const total = (name, among) => sum(among.map((site) => site[name]));
  const share = (among) => among.length < sites.length && `At ${figure(among.length, 0)} of ${counted(sites.length, "site")}`;
  const energies = Object.entries(TARGETS).map(([target, label]) => {
    const own = having(`${target}_kwh`);
    const band = target === "pv" && `Band ${energy(total("pv_low_kwh", own))} to ${energy(total("pv_high_kwh", own))}`;
    return own.length > 0 && tile(label, target, energy(total(`${target}_kwh`, own)), "kWh", band, share(own));
  });
  const costs = [...grouped(having("cost"), (site) => site.currency)].map(([currency, own]) => {
    const batteries = having("cost_without_battery", own);
    const against = `Against no battery${sites.length > 1 ? `, at ${counted(batteries.length, "site")}` : ""}`;
    return [
      tile("Expected cost", "price", money(total("cost", own)), currency, "With fixed charges and wear", share(own)),
      batteries.length > 0 && tile("Expected saving", "battery", money(sum(batteries.map(saving))), currency, against),
    ];
  });
  return [energies, costs.flat()];
}

function settledTiles(sites) {
  return [...grouped(sites.filter((site) => site.settled), (site) => site.settled[0])].map(([currency, own]) => {
    const [overNone, overRule] = [1, 2].map((column) => sum(own.map((site) => site.settled[column])));
    const rule = `${money(overRule)} against the inverter's rule`;
    return tile(`Saved in ${REPORT.savings_days} days`, "battery", money(overNone), currency, "Against no battery", rule);
  });
}

function fleetChart(zones) {
  const charts = el("div.pair");
  const show = ({ clock, series }) => {
    const values = unpacked(series);
    const panels = forecastPanels(values, 190).filter((panel) => panel.series[0].values);
    const drawn = panels.map((panel) => timeChart(clock, [panel], 0, clock.edges.length - 1));
    charts.replaceChildren(...(drawn.length ? drawn : [note("No forecast is stored for this day. `sunplan run` makes one.")]));
  };
  const names = zones.map(({ clock, sites }) => el("option", null, `${clock.timezone}, ${counted(sites, "site")}`));
  const choice = el("select", { "aria-label": "Time zone", onchange: () => show(zones[choice.selectedIndex]) }, names);
  show(zones[0]);
  return el(
    "section.card",
    null,
    el(
      "div.heading",
      null,
      el("h2", null, "The fleet's forecast"),
      zones.length > 1 ? choice : el("p.note", null, `${zones[0].clock.timezone} time`),
    ),
    charts,
    note("The bands add up each site's 10 % and 90 % quantiles, as if all sites erred together."),
  );
}
