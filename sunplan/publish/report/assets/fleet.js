// The fleet's page.
"use strict";

const SITES_NAMED = 4;

// The fleet's page: what needs attention, the day's totals, the forecast and the table of sites.
function fleetPage() {
  const { sites, zones, day } = REPORT;
  const flagged = sorted(
    sites.filter((site) => site.concerns.length),
    STATE_COLUMN,
    -1,
  );
  const cases = flagged.flatMap((site) => distinctConcerns(site).map((concern) => ({ site, concern })));
  const byLabel = grouped(
    cases.sort((one, other) => other.concern.level - one.concern.level),
    ({ concern }) => concern.label,
  );
  const list = siteTable(sites, [...byLabel.keys()]);
  return page(
    dayHeading(day, zones[0].time_grid),
    counted(sites.length, "site"),
    ageNotice(zones.map((zone) => zone.time_grid)),
    attention(flagged, byLabel, list.filter),
    el("div.tiles", null, dayTiles(sites), settledTiles(sites)),
    fleetChart(zones),
    daysAhead(REPORT.days_ahead),
    list.node,
    studies(REPORT),
    card("Champion models", table(REPORT.champions)),
  );
}

// The box that lists the flagged sites by concern. `filter` narrows the table of sites to one label.
function attention(flagged, byLabel, filter) {
  const isOne = flagged.length <= 1;
  const need = `${REPORT.is_over ? "needed" : isOne ? "needs" : "need"} attention`;
  if (!flagged.length) return el("section.attention.calm", null, el("h2", null, `✓ No site ${need}`));
  const line = ([label, cases]) => {
    const links = cases.slice(0, SITES_NAMED).flatMap(({ site }, index) => [index > 0 && ", ", siteLink(site)]);
    const more = el("button.link", { onclick: () => filter(label) }, `${figure(cases.length - SITES_NAMED, 0)} more`);
    const [{ concern }] = cases;
    const whose = cases.every((other) => other.concern.detail === concern.detail) ? "" : `${cases[0].site.id}: `;
    const detail = el("span.note", null, ` — ${whose}${concern.detail}`);
    return el(
      "li",
      null,
      badge(concern),
      el("span", null, links, cases.length > SITES_NAMED && [" and ", more], detail),
    );
  };
  return attentionBox(
    flagged[0].concerns[0],
    el("h2", null, `${counted(flagged.length, "site")} ${need}`),
    el("ul", null, [...byLabel].map(line)),
  );
}

// A tile for each currency, with the savings of the recent days that are settled.
function settledTiles(sites) {
  const settled = sites.map((site) => site.settled).filter(Boolean);
  return byCurrency(settled).map(([currency, own]) => {
    const days = own.reduce((most, one) => Math.max(most, one.days), 0);
    const rule = `${money(totalOf(own, "saving_over_self_consumption"))} over inverter rule`;
    return tile(
      `Saved in ${counted(days, "day")}`,
      "battery",
      money(totalOf(own, "saving")),
      currency,
      "against no battery",
      rule,
      own.some((one) => one.estimated) && "estimated",
    );
  });
}

// The card of the fleet's summed forecast, for one time zone at a time.
function fleetChart(zones) {
  const charts = el("div.pair");
  const show = ({ time_grid: timeGrid, series }) => {
    const values = unpacked(series);
    const panels = forecastPanels(values, 190).filter((panel) => panel.series[0].values);
    const drawn = panels.map((panel) => timeChart(timeGrid, [panel], 0, timeGrid.edges.length - 1));
    charts.replaceChildren(
      ...(drawn.length ? drawn : [note("No forecast is stored for this day. `sunplan run` makes one.")]),
    );
  };
  const names = zones.map((zone) => el("option", null, `${zone.time_grid.timezone}, ${counted(zone.sites, "site")}`));
  const choice = el("select", { "aria-label": "Time zone", onchange: () => show(zones[choice.selectedIndex]) }, names);
  show(zones[0]);
  return cardWith(
    "The fleet's forecast",
    zones.length > 1 ? choice : el("p.note", null, `${zones[0].time_grid.timezone} time`),
    charts,
    zones.some(({ series }) => Object.keys(series).length) &&
      note("The bands are those of the total, in which the sites' errors partly cancel."),
  );
}
