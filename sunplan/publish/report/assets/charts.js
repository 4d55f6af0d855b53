// Panels on one time axis. The axis counts steps, so days of 23 and 25 hours are drawn as long as they are.
"use strict";

const MARGIN = { l: 50, r: 14, t: 6, b: 26 };
const colourOf = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// A series as a Plotly trace, for the steps from `first` up to `end`. A series is { label, colour, kind, values }. A
// band also has `low`. The values of a strip are 1 or missing, and those of a level hold at the end of each step.
function trace({ colour, kind, values, low }, first, end) {
  const ink = colourOf(colour);
  const stretches = runs(range(first, end).filter((step) => isPresent(values[step])));
  const stairs = (run, heightAt) =>
    run.flatMap((step) => [
      [step, heightAt(step)],
      [step + 1, heightAt(step)],
    ]);
  const top = (run) => stairs(run, (step) => values[step]);
  const outline = (run) => [...top(run), ...stairs(run, (step) => low?.[step] ?? 0).reverse()];
  const ends = (run) => run.map((step) => [step + 1, values[step]]);
  const stroke = (width, dash) => ({ mode: "lines", line: { color: ink, width, dash } });
  const paint = (fillcolor) => ({ mode: "none", fill: "toself", fillcolor });
  const [shape, style] = {
    band: [outline, paint(`${ink}33`)],
    area: [outline, paint(ink)],
    strip: [outline, paint(ink)],
    line: [top, stroke(2)],
    thin: [top, stroke(1.1)],
    dotted: [top, stroke(2, "2px,2px")],
    level: [ends, stroke(2)],
  }[kind];
  const points = stretches.flatMap((run) => [...shape(run), [null, null]]);
  return { x: points.map(([x]) => x), y: points.map(([, y]) => y), ...style };
}

// Splits steps into runs that follow one another and are of one kind.
function runs(steps, kindOf = () => null) {
  const found = [];
  for (const step of steps) {
    if (found.at(-1)?.at(-1) === step - 1 && kindOf(step - 1) === kindOf(step)) found.at(-1).push(step);
    else found.push([step]);
  }
  return found;
}

// Plotly's x axis, with as many ticks in local time as fit into `width` pixels.
function timeAxis(timeGrid, first, end, width) {
  const hours = ((end - first) * timeGrid.step_minutes) / 60;
  const every = [3, 6, 12].find((gap) => (gap / hours) * width > 56) ?? 24;
  const isTick = (time) => time.endsWith(":00") && Number(time.slice(11, 13)) % every === 0;
  const ticks = range(first, end + 1).filter((step) => isTick(timeGrid.edges[step]));
  const label = (step) => {
    const [day, time] = timeGrid.edges[step].split("T");
    if (time !== "00:00") return time;
    return step === end ? "" : `<b>${dayText(day, { weekday: "short", day: "numeric" })}</b>`;
  };
  const look = { zeroline: false, gridcolor: colourOf("grid"), ticklabelstandoff: 6, tickangle: 0 };
  return { range: [first, end], tickvals: ticks, ticktext: ticks.map(label), ...look };
}

// Draws or redraws a static Plotly chart that fills its element.
function draw(plot, data, layout) {
  const font = { family: getComputedStyle(plot).fontFamily, size: 11, color: colourOf("muted") };
  const frame = { width: plot.clientWidth, height: plot.clientHeight, margin: MARGIN, font, showlegend: false };
  Plotly.react(plot, data, { ...frame, ...layout }, { staticPlot: true });
}

// Plotly's y axis. `more` overrides its settings.
function valueAxis(unit, more) {
  const title = { text: unit, standoff: 6 };
  const lines = { gridcolor: colourOf("grid"), zerolinecolor: colourOf("rule") };
  return { title, rangemode: "tozero", nticks: 5, ticklabelstandoff: 3, ...lines, ...more };
}

// Plotly needs a box's size, so a chart is drawn once it is on the page, and again when its width changes.
function whenSized(box, redraw) {
  let width = 0;
  new ResizeObserver(() => {
    if (box.clientWidth && box.clientWidth !== width) redraw((width = box.clientWidth));
  }).observe(box);
  return box;
}

// A panel's title, with a key for each series.
function legend({ title, remark, series }) {
  const keys = series.map(({ label, colour, kind }) =>
    el("span.key", null, el(`i.${kind}`, { style: `--ink: var(--${colour})` }), label),
  );
  return el("div.legend", null, el("h3", null, title), keys, remark && el("span", null, remark));
}

// Panels above one another on one time axis. A panel is { title, unit, decimals, series, height, axis }. Series that
// have no value in view are left out.
function timeChart(timeGrid, panels, first, end) {
  const isInView = ({ values }) => values?.slice(first, end).some(isPresent);
  const shown = panels
    .map((panel) => ({ ...panel, series: panel.series.filter(isInView) }))
    .filter(({ series }) => series.length);
  if (!shown.length) return note("Nothing is stored for these days.");
  const plots = shown.map(({ title, height }) =>
    el("div.plot", { role: "img", "aria-label": title, style: `--height: ${height}px` }),
  );
  const box = el(
    "div.chart",
    null,
    shown.map((panel, index) => [legend(panel), plots[index]]),
  );
  addCursor(box, timeGrid, shown, first, end);
  return whenSized(box, (width) => {
    const now = (REPORT.written_at - timeGrid.start) / (60 * timeGrid.step_minutes);
    const marks = panels.length > 1 && now > first && now < end ? [now] : [];
    const line = { color: colourOf("muted"), width: 1, dash: "dot" };
    const shapes = marks.map((x) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line }));
    shown.forEach(({ series, unit, axis }, index) => {
      const label = { text: "report written", yref: "paper", y: 1, xanchor: "left", yanchor: "top", showarrow: false };
      draw(
        plots[index],
        series.map((one) => trace(one, first, end)),
        {
          xaxis: timeAxis(timeGrid, first, end, width - MARGIN.l - MARGIN.r),
          yaxis: valueAxis(unit, axis),
          shapes,
          annotations: index
            ? []
            : marks.map((x) => ({ ...label, x, xanchor: x > (first + end) / 2 ? "right" : "left" })),
        },
      );
    });
  });
}

// Adds a line that follows the pointer, and a box with each series' value at that step.
function addCursor(box, timeGrid, panels, first, end) {
  const cursor = el("div.cursor", { hidden: "" });
  const readout = el("div.readout", { hidden: "" });
  box.append(cursor, readout);
  box.onpointerleave = (event) => (cursor.hidden = readout.hidden = event.pointerType === "mouse");
  box.onpointermove = box.onpointerdown = (event) => {
    const frame = box.getBoundingClientRect();
    const stepWidth = (frame.width - MARGIN.l - MARGIN.r) / (end - first);
    const step = first + Math.floor((event.clientX - frame.left - MARGIN.l) / stepWidth);
    cursor.hidden = readout.hidden = step < first || step >= end;
    if (readout.hidden) return;
    const x = MARGIN.l + (step - first + 0.5) * stepWidth;
    const heading = `${shortDay(timeGrid.edges[step].slice(0, 10))}, ${timeSpan(timeGrid, step, step + 1)}`;
    readout.replaceChildren(el("b", null, heading), ...panels.flatMap((panel) => readings(panel, step)));
    const within = (start, most) => `${Math.max(0, Math.min(start, most))}px`;
    cursor.style.left = `${x}px`;
    readout.style.left = within(
      x > frame.width / 2 ? x - 14 - readout.offsetWidth : x + 14,
      frame.width - readout.offsetWidth,
    );
    readout.style.top = within(
      event.clientY - frame.top - readout.offsetHeight / 2,
      frame.height - readout.offsetHeight,
    );
  };
}

// The lines of the cursor's box for one panel.
function readings({ title, unit, decimals, series }, step) {
  return series
    .filter(({ values }) => isPresent(values[step]))
    .map(({ label, kind, values, low }) => {
      const amount = `${low ? `${figure(low[step], decimals)} to ` : ""}${figure(values[step], decimals, unit)}`;
      const [what, value] = kind === "strip" ? [title, label] : [`${title}, ${label}`, amount];
      return el("p", null, el("span", null, what), el("span", null, value));
    });
}

// The local times from step `first` up to step `end` as text. Word joiners keep it on one line.
function timeSpan(timeGrid, first, end) {
  return `${timeGrid.edges[first].slice(11)}\u2060–\u2060${timeGrid.edges[end].slice(11).replace("00:00", "24:00")}`;
}

// A panel for each target, with its forecast, its band and its readings.
function forecastPanels(series, height) {
  const hasLoad = series.load_actual || series.load_mean_kw;
  const targets = Object.keys(TARGETS).filter((target) => target !== "net" || series.net_mean_kw || !hasLoad);
  return targets.map((target) => ({
    title: TARGETS[target],
    unit: "kW",
    decimals: 2,
    height,
    series: [
      {
        label: "80 % band",
        colour: target,
        kind: "band",
        values: series[`${target}_q90_kw`],
        low: series[`${target}_q10_kw`],
      },
      { label: "forecast", colour: target, kind: "line", values: series[`${target}_mean_kw`] },
      { label: "measured", colour: "measured", kind: "thin", values: series[`${target}_actual`] },
    ],
  }));
}
