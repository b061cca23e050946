// Draws the figures one at a time, so that the page can be read while the later ones are on their way.
const axis = {
  gridcolor: "#e9ecf0",
  zerolinecolor: "#c5cbd3",
  automargin: true,
  ticklabelstandoff: 4,
  hoverformat: ".4~g",
  title: { standoff: 8, font: { size: 12 } },
};
const template = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1c2430" },
    xaxis: { ...axis, hoverformat: "" },
    yaxis: axis,
    margin: { l: 56, r: 12, t: 12, b: 44 },
    legend: { orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom" },
    hoverlabel: { namelength: -1 },
  },
};
const config = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d"],
};

(async () => {
  for (const plot of document.querySelectorAll(".plot")) {
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    // Small markers need enlarging in the legend, but enlarged lines would lose their dashes.
    layout.legend = { itemsizing: data.some((trace) => trace.mode === "markers") ? "constant" : "trace" };
    await Plotly.newPlot(plot, data, { ...layout, template }, config).catch(console.error);
    await new Promise((resolve) => setTimeout(resolve));
  }
})();
