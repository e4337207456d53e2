// The time-space diagrams, the profiles and the margin, drawn from the trace.

const VIRIDIS = ["#440154", "#482878", "#3e4989", "#31688e", "#26828e", "#1f9e89", "#35b779", "#6ece58", "#b5de2b"];
const AFTER_ZONE_M = 90; // the trace follows a vehicle this far
const TIME_LABEL = "Simulated time (s)";
const speedColour = (speed) => VIRIDIS[Math.min(VIRIDIS.length - 1, Math.floor((speed / data.top_speed) * VIRIDIS.length))];

/** Join samples to their next ones, a path for each colour; a click picks the nearest sample. */
function drawTracks(canvas, frame, samples, { x, y, joined, colour, opacity, chosen, pick }) {
  const paths = new Map();
  const own = new Path2D();
  for (const sample of samples) {
    if (!sample.next || !joined(sample, sample.next)) continue;
    const key = colour(sample);
    if (!paths.has(key)) paths.set(key, new Path2D());
    const path = sample.vehicle === chosen ? own : paths.get(key);
    path.moveTo(...frame.at(sample[x], sample[y]));
    path.lineTo(...frame.at(sample.next[x], sample.next[y]));
  }
  const { pen } = frame;
  Object.assign(pen, { globalAlpha: opacity, lineWidth: 1.2 });
  for (const [strokeStyle, path] of paths) Object.assign(pen, { strokeStyle }).stroke(path);
  Object.assign(pen, { globalAlpha: 1, lineWidth: 3, lineCap: "round", strokeStyle: CHOSEN_COLOUR }).stroke(own);
  canvas.onclick = ({ offsetX, offsetY }) => {
    let [nearest, reach] = [null, 20];
    for (const sample of samples) {
      const [left, top] = frame.at(sample[x], sample[y]);
      const distance = Math.hypot(left - offsetX, top - offsetY);
      if (distance < reach) [nearest, reach] = [sample, distance];
    }
    if (nearest) pick(nearest);
  };
}

/** A road is a lane and the straightest way on from it: see run/roads.py. */
function drawTimeSpace(roads, samples, span, chosen, pick) {
  canvases(byId("time-space"), roads.length).forEach((canvas, i) => {
    const { title, starts_m: starts, zone_end_m: end } = roads[i];
    const placed = (sample) => ({ ...sample, along: starts[sample.lane.number] + sample.position });
    const onRoad = samples
      .filter((sample) => sample.lane.number in starts)
      .map((sample) => ({ ...placed(sample), next: sample.next && placed(sample.next) }));
    const frame = axes(canvas, {
      xRange: span,
      yRange: [0, end + (Object.values(starts).some((start) => start >= end) ? AFTER_ZONE_M : 0)],
      xLabel: TIME_LABEL,
      yLabel: "Along the road (m)",
      title,
    });
    frame.level(end);
    drawTracks(canvas, frame, onRoad, {
      x: "time",
      y: "along",
      joined: (sample, next) => sample.lane === next.lane || next.along >= sample.along,
      colour: (sample) => speedColour(sample.speed),
      opacity: 1,
      chosen,
      pick,
    });
  });
}

function drawProfiles(samples, chosen, pick) {
  const profiles = [
    ["speed", "Speed (m/s)", [0, data.top_speed]],
    ["acceleration", "Acceleration (m/s²)", [data.u_min, data.u_max]],
  ];
  canvases(byId("profiles"), profiles.length).forEach((canvas, i) => {
    const [y, yLabel, limits] = profiles[i];
    const frame = axes(canvas, {
      xRange: extent(samples.map((sample) => sample.zonePosition)),
      yRange: extent([...limits, ...samples.map((sample) => sample[y])], 0.04),
      xLabel: "Distance into the zone (m)",
      yLabel,
    });
    limits.forEach(frame.level);
    drawTracks(canvas, frame, samples, {
      x: "zonePosition",
      y,
      joined: (sample, next) => next.zonePosition >= sample.zonePosition,
      colour: (sample) => colourOf(sample.vehicle),
      opacity: 0.4,
      chosen,
      pick,
    });
  });
}

function drawMargin(frames, seek) {
  const [canvas] = canvases(byId("margin"), 1);
  const least = frames
    .map(({ time, samples }) => [time, Math.min(...samples.map((s) => s.margin).filter(Number.isFinite))])
    .filter(([, margin]) => Number.isFinite(margin));
  // Wide margins on a nearly empty road would flatten the part that matters.
  const sorted = least.map(([, margin]) => margin).sort((a, b) => a - b);
  const frame = axes(canvas, {
    xRange: extent(frames.map(({ time }) => time)),
    yRange: extent([0, 2, sorted[0], sorted[Math.floor(0.9 * sorted.length)]], 0.08),
    xLabel: TIME_LABEL,
    yLabel: "Least margin (m)",
  });
  frame.level(0);
  stroke(frame.pen, least.map((point) => frame.at(...point)), CAV_COLOUR, 1.2);
  canvas.onclick = ({ offsetX }) => seek(frame.xAt(offsetX));
}
