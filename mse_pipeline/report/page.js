const bytes = Uint8Array.from(atob(document.getElementById("data").textContent), (letter) => letter.charCodeAt(0));
const data = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
const { choices, about } = data;
const FIRST_ROWS = 25;
const all = (selector) => [...document.querySelectorAll(selector)];
let sortBy = null;
let showAll = data.ranked.length <= FIRST_ROWS;

function cell({ values, texts, powers }, row) {
  if (texts) return texts[values[row]];
  if (!powers) return values[row];
  return powers[row] === 99 ? null : Number(`${values[row]}e${powers[row]}`);
}

// The rows of a table in which each named column has the given value, or one of the given values.
function rows(table, wanted) {
  const columns = data.tables[table];
  const tests = Object.entries(wanted).map(([name, value]) => [columns[name], new Set([value].flat())]);
  return Object.values(columns)[0].values.flatMap((_, row) =>
    tests.every(([column, values]) => values.has(cell(column, row)))
      ? [Object.fromEntries(Object.entries(columns).map(([name, column]) => [name, cell(column, row)]))]
      : [],
  );
}

const labelOf = (kind, name) => about[kind][name].label;
const mapped = (object, change) => Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

// Names go in as text nodes, never as HTML.
function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function drawTable() {
  const cells = new Map(data.ranked.map((name) => [name, new Map()]));
  const ranges = new Map();
  for (const row of rows("statistics", { scenario: choices.scenario })) {
    cells.get(row.procedure).set(row.statistic, row);
    const [low, high] = ranges.get(row.statistic) ?? [Infinity, -Infinity];
    ranges.set(row.statistic, [Math.min(low, row.value ?? low), Math.max(high, row.value ?? high)]);
  }
  const goodness = (row) => {
    const [low, high] = ranges.get(row.statistic);
    if (row.value === null || low === high) return 0;
    return (about.statistic[row.statistic].sign > 0 ? row.value - low : high - row.value) / (high - low);
  };
  const order = [...data.ranked];
  if (sortBy) order.sort((a, b) => goodness(cells.get(b).get(sortBy)) - goodness(cells.get(a).get(sortBy)));

  const table = document.querySelector("#table table");
  table.replaceChildren();
  const headings = add(table, "tr");
  add(headings, "th", "Procedure").onclick = () => ((sortBy = null), drawTable());
  for (const name of data.options.statistic) {
    const heading = add(headings, "th", labelOf("statistic", name));
    heading.title = about.statistic[name].definition;
    add(heading, "small", `${about.statistic[name].sign > 0 ? "higher" : "lower"} is better`);
    heading.onclick = () => ((sortBy = name), drawTable());
  }
  for (const name of showAll ? order : order.slice(0, FIRST_ROWS)) {
    const line = add(table, "tr");
    line.dataset.procedure = name;
    add(line, "th", `${data.ranked.indexOf(name) + 1}. ${labelOf("procedure", name)}`);
    for (const row of cells.get(name).values()) {
      const shown = add(line, "td", (row.past ? "\u2717 " : "") + row.text);
      add(shown, "small", row.error);
      shown.className = row.past ? "past" : "";
      shown.style.background = `rgba(86, 180, 233, ${0.7 * goodness(row)})`;
    }
  }
  document.getElementById("table-caption").textContent = `${labelOf("scenario", choices.scenario)}.`;
  const button = document.getElementById("show-all");
  button.hidden = showAll;
  button.textContent = `Show all ${data.ranked.length} procedures`;
  button.onclick = () => ((showAll = true), drawTable());
}

// A difference that rounds to 0 has no sign.
function signed({ sign, text }) {
  if (!sign || /^[0.]+( |$)/.test(text)) return text;
  return (sign > 0 ? "+" : "\u2212") + text;
}

function drawComparison() {
  const table = document.querySelector("#comparison table");
  if (!table) return;
  const { scenario, procedure, other } = choices;
  const pairs = [[procedure, other, 1], [other, procedure, -1]].flatMap(([a, b, way]) =>
    rows("differences", { scenario, procedure: a, other: b }).map((row) => ({ ...row, sign: way * row.sign })),
  );
  const [first, second] = [procedure, other].map((name) => rows("statistics", { scenario, procedure: name }));
  table.replaceChildren();
  const headings = add(table, "tr");
  for (const text of [labelOf("scenario", scenario), labelOf("procedure", procedure), labelOf("procedure", other), "Difference", "The first is"]) {
    add(headings, "th", text);
  }
  first.forEach(({ statistic, text }, k) => {
    const line = add(table, "tr");
    const pair = pairs.find((row) => row.statistic === statistic);
    const better = pair && pair.sign * about.statistic[statistic].sign > 0;
    const words = { error: "no different, within error", slight: "practically the same", real: better ? "better" : "worse" };
    const judged = !pair ? "" : pair.sign ? words[pair.size] : "the same";
    add(line, "th", labelOf("statistic", statistic));
    for (const shown of [text, second[k].text, pair ? signed(pair) : "\u2013"]) add(line, "td", shown);
    add(line, "td", judged).className = pair?.size === "real" ? judged : "";
  });
}

function drawKey(points, numbered) {
  const key = document.getElementById("key");
  key.hidden = !numbered;
  key.open ||= points.length <= FIRST_ROWS;
  key.lastChild.replaceChildren();
  for (const { rank, label } of numbered ? points : []) add(key.lastChild, "li", label).value = rank;
}

function layout(width, sideBySide) {
  const columns = Math.max(Math.min(sideBySide, Math.max(Math.floor(width / 240), 2)), 1);
  const cell = Math.floor((width - 50) / columns) - 14;
  return { width, columns, cell, ticks: Math.max(Math.floor(width / 130), 3), year_ticks: Math.max(Math.floor(cell / 70), 2) };
}

// The trade-off's points and the rest of its layout, at the widest size that shrinks little to fit.
function tradeOff(tables, { scenario, x, y }, room) {
  const { domains, sizes } = data.trade_off;
  const size = sizes.findLast(({ width }) => 0.8 * width <= room) ?? sizes[0];
  const view = [data.trade_off.rows.indexOf(scenario), ...[x, y].map((name) => data.options.statistic.indexOf(name))];
  const labels = size.labels[view.join(" ")];
  const numbered = labels?.numbered ?? true;
  const [xs, ys] = [x, y].map((name) => tables.statistics.filter((row) => row.statistic === name));
  const points = tables.standings
    .map((row, k) => {
      const step = { dx: labels?.dx[k] ?? 0, dy: labels?.dy[k] ?? 0 };
      const text = labels && !step.dx && !step.dy ? "" : String(numbered ? row.rank : row.label);
      return { ...row, ...step, text, across: xs[k].value, up: ys[k].value, across_text: xs[k].text, up_text: ys[k].text };
    })
    .filter(({ across, up }) => across !== null && up !== null);
  const kinds = [...new Set(points.map(({ kind }) => kind))].sort();
  const axes = { x_domain: domains[scenario][x], y_domain: domains[scenario][y] };
  return [points, { ...size.layout, ...axes, kinds, numbered, unplaced: !labels }];
}

// A large study has more views than trade_off.py has time for. In the others, Vega places the ranks.
function withRanksPlaced(spec) {
  const anchors = ["right", "left", "top", "bottom", "top-right", "bottom-right", "top-left", "bottom-left"];
  const offset = Array.from({ length: 40 * anchors.length }, (_, k) => 7 + 9 * Math.floor(k / anchors.length));
  const labels = spec.marks.find(({ name }) => name === "labels_marks");
  labels.transform = [{ type: "label", size: { signal: "[width, height]" }, avoidMarks: ["dots_marks"], anchor: offset.map((_, k) => anchors[k % anchors.length]), offset }];
  const from = { x2: { scale: "x", field: "datum.across" }, y2: { scale: "y", field: "datum.up" } };
  const to = { x: { field: "x" }, y: { field: "y" }, opacity: { field: "opacity" } };
  spec.marks.push({ type: "rule", from: { data: labels.name }, interactive: false, encode: { update: { ...from, ...to, stroke: { value: "#999999" }, strokeWidth: { value: 0.7 } } } });
  return spec;
}

const drawn = new Map();
async function drawFigure(figure) {
  const name = figure.dataset.chart;
  const holder = figure.querySelector(".chart");
  const chart = data.charts[name];
  const fixed = mapped(JSON.parse(figure.dataset.fixed), (value) => (value === "@limit" ? choices.limit : value));
  const chosen = { ...choices, ...fixed };
  const wanted = mapped(chart.reads, (matches) => mapped(matches, (choice) => chosen[choice]));
  const width = figure.clientWidth;
  let sizes = layout(width, name === "fan" ? chosen.shown.length : 1);
  const lookUp = (blank) => {
    const [choice, field] = blank.split(".");
    return choice === "layout" ? sizes[field] : about[data.kinds[choice]][chosen[choice]][field];
  };
  const [title, note] = [chart.title, chart.note].map((text) => text.replace(/{(.*?)}/g, (_, blank) => lookUp(blank)));
  const state = JSON.stringify([wanted, width, title]);
  if (drawn.get(figure)?.state === state) return;
  drawn.get(figure)?.view?.finalize();
  drawn.set(figure, { state });
  figure.querySelector("b").textContent = `${title}.`;
  figure.querySelector("span").textContent = note;

  let datasets = Object.fromEntries(Object.entries(wanted).map(([table, values]) => [table, rows(table, values)]));
  sizes.order = chosen.shown.map((procedure) => labelOf("procedure", procedure));
  if (name === "response") sizes.limit_domain = [0, Math.max(...rows("responses", { series: chosen.limit }).map((row) => row.p95)) || 1];
  if (name === "trade_off") {
    const [points, more] = tradeOff(datasets, chosen, width);
    datasets = { points, limits: datasets.limits };
    sizes = { ...sizes, ...more };
    drawKey(points, more.numbered);
  }
  holder.replaceChildren();
  holder.hidden = !Object.values(datasets)[0].length;
  figure.querySelector(".absent").hidden = !holder.hidden;
  if (holder.hidden) return;
  const spec = JSON.parse(JSON.stringify(chart.spec), (_, value) => (typeof value === "string" && value[0] === "@" ? lookUp(value.slice(1)) : value));
  const params = Object.entries(chosen).map(([key, value]) => ({ name: key, value }));
  const options = { renderer: "svg", actions: false, patch: sizes.unplaced ? withRanksPlaced : undefined };
  const view = await vegaEmbed(holder, { ...spec, params, datasets, config: data.config }, options);
  drawn.set(figure, { state, view });
}

let drawing = Promise.resolve();
function draw() {
  document.body.dataset.ready = "no";
  for (const select of all("select")) select.value = choices[select.dataset.choice];
  drawTable();
  drawComparison();
  const mine = (drawing = drawing.then(async () => {
    for (const figure of all("figure")) await drawFigure(figure).catch(console.error);
    if (mine === drawing) document.body.dataset.ready = "yes";
  }));
}

// Charts by year are of one scenario, so theirs follows the others' only as far as it can.
function choose(key, value) {
  choices[key] = value;
  if (data.kinds[key] === "scenario" && data.options.one_scenario.includes(value)) choices.one_scenario = value;
  if (choices.procedure === choices.other) choices[key === "other" ? "procedure" : "other"] = data.options.other.find((name) => name !== value) ?? value;
  draw();
}

for (const select of all("select")) {
  const key = select.dataset.choice;
  for (const name of data.options[key]) add(select, "option", labelOf(data.kinds[key], name)).value = name;
  select.parentElement.hidden = select.length < 2;
  select.onchange = () => choose(key, select.value);
}
for (const name of all("#shown").length ? data.options.procedure : []) {
  const label = add(document.getElementById("shown"), "label");
  const box = Object.assign(add(label, "input"), { type: "checkbox", value: name, checked: choices.shown.includes(name) });
  label.append(` ${labelOf("procedure", name)}`);
  box.onchange = () => choose("shown", all("#shown input:checked").map((checked) => checked.value));
}
document.getElementById("whole-grid")?.addEventListener("click", ({ target }) => {
  document.getElementById("grid").classList.add("whole");
  target.hidden = true;
});
let width = innerWidth;
addEventListener("resize", () => width !== (width = innerWidth) && draw());
draw();
