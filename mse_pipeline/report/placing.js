// Sizes of charts, and a place for each label of the trade-off. placing.py is its twin.
const MOST_NAMED = 24;
const MOST_LABELS = 400;
const ANGLES = [0, 8, 12, 4, 14, 2, 10, 6, 15, 1, 9, 7, 13, 3, 11, 5].map((k) => (Math.PI * k) / 8);
const within = (value, low, high) => Math.min(Math.max(value, low), high);
const ruler = document.createElement("canvas").getContext("2d");

function layout(width, sideBySide) {
  const columns = within(sideBySide, 1, Math.max(Math.floor(width / 240), 2));
  const cell = Math.floor((width - 50) / columns) - 14;
  return { width, columns, cell, ticks: Math.max(Math.floor(width / 130), 3), year_ticks: Math.max(Math.floor(cell / 70), 2) };
}

function domain(values, isProbability) {
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const margin = 0.08 * (high - low || Math.abs(high) || 1);
  return [Math.max(low - margin, low >= 0 ? 0 : -Infinity), Math.min(high + margin, isProbability ? Math.max(1, high) : Infinity)];
}

// Each label takes the nearest spot that is free. False if some found none.
function place(points, field, font, [width, height], rings, lines = []) {
  const clear = points.length <= MOST_NAMED ? 8 : 4;
  const taken = [...points.map(({ px, py }) => [px, py, clear, clear]), ...lines];
  ruler.font = `${font}px sans-serif`;
  for (const each of points) each.text = "";
  for (const each of points.slice(0, MOST_LABELS)) {
    const text = String(each[field]);
    const [w, h] = [ruler.measureText(text).width / 2 + 1.5, font / 2 + 1];
    for (let k = 0; k < 16 * rings && !each.text; k++) {
      const [reach, angle] = [2 * clear + 9 * Math.floor(k / 16), ANGLES[k % 16]];
      const [end_x, end_y] = [each.px + reach * Math.cos(angle), each.py + reach * Math.sin(angle)];
      const [x, y] = [end_x + w * within(3 * Math.cos(angle), -1, 1), end_y + h * within(1.5 * Math.sin(angle), -1, 1)];
      if (x < w || x > width - w || y < h || y > height - h) continue;
      if (taken.some((box) => Math.abs(x - box[0]) < w + box[2] && Math.abs(y - box[1]) < h + box[3])) continue;
      Object.assign(each, { text, text_x: x, text_y: y, end_x, end_y });
      taken.push([x, y, w, h]);
    }
  }
  return points.every((each) => each.text);
}

// Its points, and the rest of its layout. If names would overprint, ranks take their place.
function tradeOff(tables, x, y, about, width) {
  const column = (name) => new Map(tables.statistics.filter((row) => row.statistic === name).map((row) => [row.procedure, row]));
  const [xs, ys] = [column(x), column(y)];
  const points = tables.standings
    .map((row) => [row, xs.get(row.procedure), ys.get(row.procedure)])
    .filter(([, a, b]) => a.value !== null && b.value !== null)
    .map(([row, a, b]) => ({ ...row, across: a.value, up: b.value, across_text: a.text, up_text: b.text }));
  const few = points.length <= MOST_NAMED;
  const size = [width - 80, 380 + (few ? 0 : Math.min(2 * points.length, 400))];
  const [x_domain, y_domain] = [["across", x], ["up", y]].map(([field, name]) =>
    domain([...points.map((each) => each[field]), ...tables.limits.filter((row) => row.statistic === name).map((row) => row.bound)], about[name].probability),
  );
  const across = (value) => (size[0] * (value - x_domain[0])) / (x_domain[1] - x_domain[0]);
  const up = (value) => (size[1] * (y_domain[1] - value)) / (y_domain[1] - y_domain[0]);
  for (const each of points) Object.assign(each, { px: across(each.across), py: up(each.up) });
  const font = few ? 12 : 10;
  const lines = tables.limits.flatMap(({ statistic, bound }) => [
    ...(statistic === x ? [[across(bound), 0, 1, Infinity]] : []),
    ...(statistic === y ? [[0, up(bound), Infinity, 1]] : []),
  ]);
  // A name across a requirement's line is still better than a rank.
  const numbered = !(few && [lines, []].some((avoided) => place(points, "label", font, size, 12, avoided)));
  if (numbered) place(points, "rank", font, size, 70);
  const kinds = [...new Set(points.map((each) => each.kind))].sort();
  const looks = { font, dot: few ? 90 : 30, legend_columns: width < 600 ? 2 : 5, kinds, numbered };
  return [points, { plot_width: size[0], plot_height: size[1], x_domain, y_domain, ...looks }];
}
