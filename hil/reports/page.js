// Draws each figure, keeps the time axes together, and fits each vertical axis and the events' labels to what is in view.
const { figures, marks, labels, colours } = JSON.parse(document.getElementById("content").textContent);
const plots = [...document.querySelectorAll(".plot")];
const timed = plots.filter((_, i) => figures[i].timed);
const axis = { gridcolor: "#eceef2", zerolinecolor: "#d5d9e0", automargin: true, exponentformat: "e" };
const config = { responsive: true, displaylogo: false, doubleClick: "reset", modeBarButtons: [["pan2d", "zoom2d", "toImage"]] };
const LANES = 4, LANE_HEIGHT = 12, LETTER_WIDTH = 5.8; // of the labels; the sizes are in pixels
const LOG_DECADES = 9;
const figureOf = (plot) => figures[plots.indexOf(plot)];
const isLabelled = (plot) => timed.includes(plot) && labels.length > 0 && plot.parentElement.classList.contains("wide");
const homes = new Map(); // the axes of each plot before any zoom

// The labels of the events in view, in lanes above the plot. One that finds no room waits for a closer zoom.
function placedLabels(plot, [start, end]) {
  const width = plot._fullLayout.xaxis._length;
  const lanes = Array.from({ length: LANES }, () => []);
  const placed = [];
  for (const label of [...labels].sort((a, b) => b.urgent - a.urgent)) {
    if (label.x < start || label.x > end) continue;
    const at = ((label.x - start) / (end - start)) * width, length = label.text.length * LETTER_WIDTH;
    const fitsRight = at + length < width;
    const [left, right] = fitsRight ? [at, at + length] : [at - length, at];
    const lane = lanes.findIndex((taken) => taken.every(([a, b]) => right < a || left > b));
    if (lane < 0) continue;
    lanes[lane].push([left, right]);
    placed.push({
      x: label.x, y: 1, yref: "paper", text: label.text, font: { size: 10, color: label.colour }, bgcolor: "#fff", borderpad: 0,
      xanchor: fitsRight ? "left" : "right", xshift: fitsRight ? 2 : -2, yanchor: "bottom", yshift: lane * LANE_HEIGHT,
      showarrow: false, lane,
    });
  }
  return placed;
}

// Changes of layout that show the labels, with room for them between the plot and its legend.
function labelled(plot, range) {
  if (!isLabelled(plot)) return {};
  const annotations = placedLabels(plot, range);
  const room = Math.max(0, ...annotations.map((label) => label.lane + 1)) * LANE_HEIGHT;
  const top = 1 - room / plot._fullLayout._size.h;
  return { annotations: annotations.map((label) => ({ ...label, y: top })), "yaxis.domain": [0, top] };
}

// The range of the vertical axis that fits the lines between two times, or null if they have no values there.
function fittedRange(plot, [start, end]) {
  const isLog = plot.layout.yaxis.type === "log";
  let low = Infinity, high = -Infinity;
  const limits = [];
  for (const { x, y, visible, meta } of plot._fullData) {
    if (visible !== true) continue;
    for (let i = 0; i < x.length; i++) {
      const value = isLog ? Math.log10(y[i]) : y[i];
      const isBetween = x[i] >= start && x[i] <= end;
      const spansTheView = (x[i] < start && x[i + 1] > end) || (x[i] > end && x[i - 1] < start);
      if (!Number.isFinite(value)) continue;
      if (meta === "limit") {
        if (x[0] <= end && x[1] >= start) limits.push(value);
      } else if (isBetween || spansTheView) {
        low = Math.min(low, value);
        high = Math.max(high, value);
      }
    }
  }
  if (low > high) return null;
  if (isLog) low = Math.max(low, high - LOG_DECADES);
  const near = limits.filter((limit) => limit >= low - (high - low) && limit <= high + (high - low));
  low = Math.min(low, ...near);
  high = Math.max(high, ...near);
  const margin = (high - low) * 0.06 || Math.abs(high) * 0.06 || 1;
  const least = figureOf(plot).layout.meta?.least ?? 0; // so that round-off does not look like a fault
  if (!isLog && Math.max(-low, high) < least) return [-least, least];
  return [low - margin, high + margin];
}

function rescaled(plot, range) {
  if (plot.layout.yaxis.fixedrange) return {};
  const home = homes.get(plot);
  if (String(range) === String(home.x)) return { "yaxis.range": [...home.y], "yaxis.dtick": home.dtick };
  const fitted = fittedRange(plot, range);
  if (!fitted) return {};
  const decades = plot.layout.yaxis.type === "log" ? fitted[1] - fitted[0] : 0;
  return { "yaxis.range": fitted, "yaxis.dtick": decades > 2 ? Math.ceil(decades / 5) : null };
}

let shownRange = null, wanted = null, following = false;

// Brings every plot to the time range of the one that the user changed. A box that was dragged keeps its height.
async function follow(leader, change) {
  const range = [...leader.layout.xaxis.range];
  if (change.isFollower || String(range) === String(shownRange) || !Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
  shownRange = range;
  wanted = { range, boxed: "yaxis.range[0]" in change && String(range) !== String(homes.get(leader).x) ? leader : null };
  if (following) return;
  following = true;
  while (wanted) {
    const { range, boxed } = wanted;
    wanted = null;
    await Promise.all(timed.map((plot) => Plotly.relayout(plot, {
      "xaxis.range": [...range], ...(plot === boxed ? {} : rescaled(plot, range)), ...labelled(plot, range), isFollower: true,
    })));
  }
  following = false;
}

(async () => {
  for (const [i, plot] of plots.entries()) {
    const { data, layout } = figures[i];
    await Plotly.newPlot(plot, data, {
      colorway: colours,
      font: { family: "system-ui, sans-serif", size: 11, color: "#3a4350" },
      margin: { l: 62, r: 10, t: 22, b: 24 },
      hovermode: figures[i].timed ? "x" : "closest",
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      ...layout,
      xaxis: { ...axis, ...structuredClone(layout.xaxis) },
      yaxis: { ...axis, ...structuredClone(layout.yaxis) },
      shapes: [...(layout.shapes ?? []), ...(figures[i].timed ? marks : [])],
    }, config);
    if (isLabelled(plot)) await Plotly.relayout(plot, labelled(plot, layout.xaxis.range));
    const { xaxis, yaxis } = plot._fullLayout;
    if (figures[i].timed) homes.set(plot, { x: [...xaxis.range], y: [...yaxis.range], dtick: layout.yaxis.dtick ?? null });
  }
  for (const plot of timed) plot.on("plotly_relayout", (change) => follow(plot, change));
  document.body.classList.add("drawn");
})();
