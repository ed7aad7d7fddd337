// Draws each figure, and keeps the time axes together.
const { figures, marks, colours } = JSON.parse(document.getElementById("content").textContent);
const plots = [...document.querySelectorAll(".plot")];
const timed = plots.filter((_, i) => figures[i].timed);
const axis = { gridcolor: "#eceef2", zerolinecolor: "#d5d9e0", automargin: true, exponentformat: "e" };
const config = { responsive: true, displaylogo: false, doubleClick: "reset", modeBarButtons: [["pan2d", "zoom2d", "toImage"]] };
let following = false;

async function follow(leader) {
  if (following) return;
  following = true;
  const range = leader.layout.xaxis.range;
  const others = timed.filter((plot) => plot !== leader && String(plot.layout.xaxis.range) !== String(range));
  await Promise.all(others.map((plot) => Plotly.relayout(plot, { "xaxis.range": [...range] })));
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
      xaxis: { ...axis, ...layout.xaxis },
      yaxis: { ...axis, ...layout.yaxis },
      shapes: [...(layout.shapes ?? []), ...(figures[i].timed ? marks : [])],
    }, config);
  }
  for (const plot of timed) plot.on("plotly_relayout", () => follow(plot));
  document.body.classList.add("drawn");
})();
