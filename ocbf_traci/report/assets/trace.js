// The embedded trace: its rows by time and by vehicle, and where each vehicle is at any time.

const lanes = new Map(data.lanes.map((lane) => [lane.number, lane]));
const vehicles = new Map(
  data.vehicles.map((row) => [row[0], Object.fromEntries(data.vehicle_columns.map((key, i) => [key, row[i]]))]),
);
const nameOf = (number) => String(vehicles.get(number)?.id ?? `number ${number}`);

async function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

/** Split a CSV row. A point's name may hold a comma, so the last column may be quoted. */
function cells(line, count) {
  const parts = line.split(",");
  const last = parts.splice(count - 1).join(",");
  return [...parts, last.startsWith('"') ? last.slice(1, -1).replaceAll('""', '"') : last];
}

/** Frames in time order; each sample links to the same vehicle's next one. */
function parseTrace(text) {
  const [header, ...lines] = text.split(/\r?\n/);
  const columns = header.split(",");
  const at = Object.fromEntries(columns.map((name, index) => [name, index]));
  const frames = [];
  const [first, latest] = [new Map(), new Map()];
  for (const line of lines) {
    const row = cells(line, columns.length);
    const lane = lanes.get(parseFloat(row[at.lane]));
    if (!lane) continue;
    const sample = {
      time: +row[at.time_s],
      vehicle: +row[at.vehicle],
      lane,
      position: +row[at.lane_position_m],
      zonePosition: parseFloat(row[at.zone_position_m]),
      speed: +row[at.speed_mps],
      acceleration: +row[at.acceleration_mps2],
      margin: parseFloat(row[at.margin_m]),
      leader: row[at.leader],
      partners: row[at.partners],
      binding: row[at.binding],
      next: null,
    };
    if (frames.at(-1)?.time !== sample.time) frames.push({ time: sample.time, samples: [] });
    frames.at(-1).samples.push(sample);
    const before = latest.get(sample.vehicle);
    if (!before) first.set(sample.vehicle, sample);
    else if (sample.time - before.time < 2 * data.period_s) before.next = sample;
    latest.set(sample.vehicle, sample);
  }
  return { frames, first };
}

/** The samples of the last frame at or before `time`; none while the road is empty. */
function samplesAt(frames, time) {
  let [low, high] = [0, frames.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (frames[middle].time <= time + 1e-6) low = middle;
    else high = middle - 1;
  }
  return frames[low].samples.filter((sample) => sample.next || time - sample.time < data.period_s);
}

/** SUMO's positions follow a lane's stated length, which need not be that of its drawn shape. */
function pointOn(lane, position) {
  const { shape } = lane;
  lane.pieces ??= shape.slice(1).map(([x, y], i) => Math.hypot(x - shape[i][0], y - shape[i][1]));
  let left = (position / lane.length_m) * lane.pieces.reduce((sum, piece) => sum + piece, 0);
  let i = 0;
  while (i < lane.pieces.length - 1 && left > lane.pieces[i]) left -= lane.pieces[i++];
  const [[x0, y0], [x1, y1]] = [shape[i], shape[i + 1] ?? shape[i]];
  const heading = Math.atan2(y1 - y0, x1 - x0);
  return { x: x0 + left * Math.cos(heading), y: y0 + left * Math.sin(heading), heading };
}

/** The front bumper's place and heading, between a sample and the next. */
function poseAt(sample, time) {
  const { lane, position, next } = sample;
  if (!next) return pointOn(lane, position);
  const share = Math.min(1, Math.max(0, (time - sample.time) / (next.time - sample.time)));
  if (next.lane === lane) return pointOn(lane, position + share * (next.position - position));
  const [from, to] = [pointOn(lane, position), pointOn(next.lane, next.position)];
  const turn = Math.atan2(Math.sin(to.heading - from.heading), Math.cos(to.heading - from.heading));
  return {
    x: from.x + share * (to.x - from.x),
    y: from.y + share * (to.y - from.y),
    heading: from.heading + share * turn,
  };
}

const partnersOf = (sample) => (sample.partners ? sample.partners.split(" ").map(Number) : []);
const leaderOf = (sample) => (sample.leader ? [+sample.leader] : []);
