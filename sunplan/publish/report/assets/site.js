// A site's page.
"use strict";

// A site's page, from its entry in a file of site data and that file's day and time grid.
function sitePage(site, { day, time_grid: timeGrid }) {
  const concerns = site.concerns.map((concern) => el("li", null, badge(concern), el("span", null, concern.detail)));
  return page(
    [el("a", { href: "#" }, "Fleet"), el("span.note", null, " / "), site.id],
    [site.name, ...site.about].filter(Boolean).join(" · "),
    ageNotice([timeGrid]),
    concerns.length > 0 && attentionBox(site.concerns[0], el("ul", null, concerns)),
    el("h2.day", null, dayHeading(day, timeGrid)),
    site.due && el("p.notice", null, `This day's forecast is due on ${site.due}.`),
    el("div.tiles", null, dayTiles([{ ...site.figures, currency: site.currency }]), peakTile(site, day)),
    timeCard(site, timeGrid),
    daysAhead(site.days_ahead),
    (site.savings || site.battery_kwh) && savingsCard(site.savings),
    el("div.pair", null, card("Recent accuracy", table(site.accuracy)), card("Gaps in the data", table(site.gaps))),
    studies(site),
  );
}

// The card of forecasts, readings and the plan over time, with a button for each day.
function timeCard(site, timeGrid) {
  const series = unpacked(site.series);
  const days = daysOf(timeGrid);
  const stored = days.filter(({ first, end }) =>
    Object.values(series).some((values) => values.slice(first, end).some(isPresent)),
  );
  const whole = { first: days[0].first, end: days.at(-1).end };
  const views = stored.length > 1 ? [...stored, whole] : [stored[0] ?? days.at(-1)];
  const content = el("div");
  const buttons = views.map((view) =>
    el("button", { onclick: () => show(view) }, view.day ? shortDay(view.day) : `${days.length} days`),
  );

  function show(view) {
    buttons.forEach((button, index) => (button.ariaPressed = views[index] === view));
    const explained = view.day ? view : days.at(-1);
    const day = shortDay(explained.day);
    const battery = site.battery_kwh ? reasons(site, series, timeGrid, explained) : [];
    const devices = site.devices.flatMap((device) => deviceReasons(site, series, timeGrid, explained, device));
    const panels = [...forecastPanels(series, 140), ...planPanels(site, series)];
    content.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
    content.replaceChildren(
      whyBox("div.why", `What the battery does on ${day}, and why`, battery),
      whyBox("div.why.devices", `What the flexible loads do on ${day}, and why`, devices),
      whyBox("div.why.cap", `The peak and the cap on import on ${day}`, capReasons(site, series, timeGrid, explained)),
      timeChart(timeGrid, panels, view.first, view.end),
    );
  }

  // Where there is room, the days before show how the forecasts fared.
  const hasPast = Object.keys(TARGETS).some((target) =>
    series[`${target}_mean_kw`]?.slice(0, days.at(-1).first).some(isPresent),
  );
  show(hasPast && innerWidth >= 900 && views.includes(whole) ? whole : views.findLast((view) => view.day));
  return cardWith(series.mode ? "Forecast and plan" : "Forecast", el("div.switch", null, buttons), content);
}

// A box of sentences under a heading, or nothing if there are none.
function whyBox(tag, heading, sentences) {
  const items = sentences.map((text) => el("li", null, text));
  return items.length ? el(tag, null, el("h3", null, heading), el("ul", null, items)) : "";
}

// The panels of `timeChart` that show prices and the plan.
function planPanels(site, series) {
  const one = (label, colour, kind, values) => ({ label, colour, kind, values });
  const scaled = (values, factor) => values?.map((value) => value * factor);
  const percent = 100 / site.battery_kwh;
  const prices = [one("buy", "price", "line", series.buy_per_kwh), one("sell", "price", "dotted", series.sell_per_kwh)];
  const power = [
    one("planned", "battery", "area", series.battery_kw),
    one("measured", "measured", "thin", series.battery_kw_actual),
  ];
  const charge = [
    one("planned", "battery", "level", scaled(series.soc_kwh, percent)),
    one("reserve", "battery", "dotted", (series.soc_kwh ?? series.soc_actual) && scaled(series.reserve_kwh, percent)),
    one("measured", "measured", "thin", scaled(series.soc_actual, 100)),
  ];
  const modes = REPORT.modes.map((mode, code) =>
    one(
      mode,
      mode.replaceAll(" ", "-"),
      "strip",
      series.mode?.map((value) => (value === code ? 1 : NaN)),
    ),
  );
  const price = { title: "Price", unit: `${site.currency}/kWh`, decimals: 3, height: 120, series: prices };
  const shifted = [one("planned", "load", "area", series.deferrable_kw)];
  const together = { title: "Deferrable loads", unit: "kW", decimals: 2, height: 90, series: shifted };
  // A plan from before the loads had series of their own has only their sum.
  const loads = site.devices.some((device) => device.series.power_kw) ? site.devices.flatMap(devicePanels) : [together];
  const grid = series.mode ? [gridPanel(series)] : [];
  if (!site.battery_kwh) return [price, ...loads, ...grid];
  return [
    price,
    ...loads,
    ...grid,
    { title: "Battery power", remark: "+ is charging", unit: "kW", decimals: 2, height: 120, series: power },
    {
      title: "State of charge",
      unit: "%",
      decimals: 0,
      height: 110,
      series: charge,
      axis: { range: [0, 104], dtick: 50 },
    },
    { title: "Mode", height: 52, series: modes, axis: { visible: false, range: [0, 1] } },
  ];
}

// The card of daily savings against no battery and against the inverter's own rule.
function savingsCard(savings) {
  const title = `Savings in the ${REPORT.savings_days} days up to ${shortDay(REPORT.day)}`;
  if (!savings) return card(title, note("No plan of these days has met the meter's readings and prices yet."));
  const partial = savings.day.filter((_, index) => !savings.complete[index]);
  const inPart = `Settled only in part: ${partial.map(shortDay).join(", ")}.`;
  if (partial.length === savings.day.length) return card(title, note(`No day is settled in full yet. ${inPart}`));
  const [currency] = savings.currency;
  const baselines = [
    { label: "against no battery", colour: "battery", kind: "bars", values: savings.saving },
    {
      label: "against the inverter's rule",
      colour: "baseline",
      kind: "bars",
      values: savings.saving_over_self_consumption,
    },
  ];
  const plot = el("div.plot", { role: "img", "aria-label": "Saving by day", style: "--height: 170px" });
  const x = savings.day.map((day) => Date.parse(day) / 864e5);
  const drawBars = (width) => {
    const bars = baselines.map(({ colour, values }) => ({
      type: "bar",
      x,
      y: values,
      marker: { color: colourOf(colour) },
    }));
    const span = [Math.min(x[0], x.at(-1) - 6), x.at(-1)];
    const every = Math.ceil((64 * (span[1] - span[0] + 1)) / width);
    const ticks = range(span[0], span[1] + 1).filter((day) => (span[1] - day) % every === 0);
    const ticktext = ticks.map((day) =>
      dayText(new Date(day * 864e5).toISOString().slice(0, 10), { day: "numeric", month: "short" }),
    );
    const xaxis = { range: [span[0] - 0.5, span[1] + 0.5], tickvals: ticks, ticktext };
    draw(plot, bars, { xaxis, yaxis: valueAxis(currency), bargap: 0.35 });
  };
  const days = counted(x.length - partial.length, "settled day");
  const totals = baselines.map(({ label, values }) => [el("b", null, money(sum(values), currency)), ` ${label}`]);
  return card(
    title,
    el("p.lead", null, `Over ${days}: `, totals[0], ", and ", totals[1], "."),
    savings.by_devices !== null &&
      el("p.lead", null, el("b", null, money(savings.by_devices, currency)), " more by timing the flexible loads."),
    whenSized(el("div.chart", null, legend({ title: "Saving by day", series: baselines }), plot), drawBars),
    partial.length > 0 &&
      note(
        `${inPart} Such a day may hold the purchase of energy but not its use, so its energy is left out. ` +
          "Any peak charge counts once a whole day follows.",
      ),
    note(
      "The inverter's rule stores surplus and covers deficit. Only steps with a plan, readings and prices count." +
        (savings.basis.includes("replayed")
          ? " Where the battery is not metered, these are estimates: its plan is replayed on the measured PV and load."
          : ""),
    ),
  );
}
