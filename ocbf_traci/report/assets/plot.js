// Axes and curves on a canvas. Text reaches the page only by fillText and textContent.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const INK = "#1b1f24";
const FONT = "12px system-ui, sans-serif";

function element(tag, text = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

/** A cleared context in CSS pixels, sharp on dense screens. */
function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = FONT;
  return { pen, width, height };
}

function stroke(pen, points, colour, width = 1, dashes = []) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

/** The least of 1, 2, 5, 10, 20, ... that is not under `size`. */
function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size);
}

function ticks([low, high], count) {
  const step = roundStep((high - low) / count);
  const values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(+(n * step).toPrecision(10));
  return values;
}

function extent(values, padding = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  if (low > high) return [0, 1];
  if (high - low < 1e-6) return [low - 0.5, high + 0.5];
  return [low - padding * (high - low), high + padding * (high - low)];
}

/** Draw labelled axes, leave the pen clipped to them, and return the map from data to pixels. */
function axes(canvas, { xRange, yRange, xLabel, yLabel, title = "" }) {
  const { pen, width, height } = surface(canvas);
  const [left, right, top, bottom] = [58, width - 16, title ? 22 : 8, height - 38];
  const toX = (x) => left + ((x - xRange[0]) / (xRange[1] - xRange[0])) * (right - left);
  const toY = (y) => bottom - ((y - yRange[0]) / (yRange[1] - yRange[0])) * (bottom - top);
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", `${title} ${yLabel} against ${xLabel}`.trim());
  pen.fillStyle = INK;
  pen.textAlign = "right";
  for (const y of ticks(yRange, 7)) {
    stroke(pen, [[left, toY(y)], [right, toY(y)]], "#e6e9ed");
    pen.fillText(y, left - 6, toY(y) + 4);
  }
  pen.textAlign = "center";
  for (const x of ticks(xRange, width / 70)) {
    stroke(pen, [[toX(x), bottom], [toX(x), bottom + 4]], INK);
    pen.fillText(x, toX(x), bottom + 16);
  }
  stroke(pen, [[left, top], [left, bottom], [right, bottom]], INK);
  pen.fillText(xLabel, (left + right) / 2, height - 5);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(yLabel, -(top + bottom) / 2, 13);
  pen.restore();
  pen.textAlign = "left";
  pen.font = `bold ${FONT}`;
  pen.fillText(title, left, 15);
  pen.font = FONT;
  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
  pen.clip();
  return {
    pen,
    at: (x, y) => [toX(x), toY(y)],
    xAt: (pixel) => xRange[0] + ((pixel - left) / (right - left)) * (xRange[1] - xRange[0]),
    level: (y) => stroke(pen, [[left, toY(y)], [right, toY(y)]], "#555", 1, [5, 4]),
    upright(x, name) {
      stroke(pen, [[toX(x), top], [toX(x), bottom]], "#555", 1, [5, 4]);
      pen.textAlign = "right";
      pen.fillText(name, toX(x) - 5, top + 12);
    },
  };
}

/** Fill a container with `count` canvases, all laid out before any is measured. */
function canvases(container, count) {
  if (container.children.length !== count) {
    container.replaceChildren(...Array.from({ length: count }, () => element("canvas")));
  }
  return [...container.children];
}

function legend(container, entries) {
  container.replaceChildren(
    ...entries.flatMap(([name, colour]) => {
      const swatch = element("i");
      swatch.style.background = colour;
      return [swatch, name];
    }),
  );
}

/** Draw a Panel of charts.py. */
function drawPanel(canvas, panel) {
  const curves = panel.series.filter((series) => series.kind !== "level");
  const frame = axes(canvas, {
    xRange: extent(curves.flatMap((series) => series.x)),
    yRange: extent(panel.series.flatMap((series) => series.y), 0.05),
    xLabel: panel.x_label,
    yLabel: panel.y_label,
  });
  for (const { x, y, kind, style } of panel.series) {
    if (kind === "level") {
      frame.level(y[0]);
      continue;
    }
    const points = x.flatMap((_, i) =>
      kind === "steps" && i ? [frame.at(x[i], y[i - 1]), frame.at(x[i], y[i])] : [frame.at(x[i], y[i])],
    );
    stroke(frame.pen, points, data.palette[style], 1.8);
  }
  if (panel.x_mark) frame.upright(...panel.x_mark);
}

function drawCharts() {
  for (const { name, panels } of data.charts) {
    canvases(byId(`figure-${name}`), panels.length).forEach((canvas, i) => drawPanel(canvas, panels[i]));
  }
}
