// The road from above, with its vehicles.

const [CAV_COLOUR, CHOSEN_COLOUR, PARTNER_COLOUR, , HUMAN_COLOUR] = data.palette;
const ROAD_LEGEND = [
  ["CAV", CAV_COLOUR],
  ["human", HUMAN_COLOUR],
  ["chosen", CHOSEN_COLOUR],
  ["its leader and partners", PARTNER_COLOUR],
];
const colourOf = (number) => (vehicles.get(number)?.kind === "human" ? HUMAN_COLOUR : CAV_COLOUR);

class RoadView {
  constructor(canvas) {
    this.canvas = canvas;
    this.centre = { x: 0, y: 0 };
    this.scale = 1; // pixels in a metre
    this.drawn = new Map(); // the middle of each vehicle on the canvas, by number
  }

  frame([x0, y0, x1, y1], border) {
    this.centre = { x: (x0 + x1) / 2, y: (y0 + y1) / 2 };
    this.scale = Math.min(
      this.canvas.clientWidth / (x1 - x0 + 2 * border),
      this.canvas.clientHeight / (y1 - y0 + 2 * border),
    );
  }

  pan(right, down) {
    this.centre = { x: this.centre.x - right / this.scale, y: this.centre.y + down / this.scale };
  }

  /** Zoom so that what is under the pixel stays there. */
  zoom(factor, [x, y] = this.at(this.centre.x, this.centre.y)) {
    const [right, down] = [x - this.canvas.clientWidth / 2, y - this.canvas.clientHeight / 2];
    this.pan(-right, -down);
    this.scale = Math.min(60, Math.max(0.02, this.scale * factor));
    this.pan(right, down);
  }

  at(x, y) {
    return [
      this.canvas.clientWidth / 2 + (x - this.centre.x) * this.scale,
      this.canvas.clientHeight / 2 - (y - this.centre.y) * this.scale,
    ];
  }

  shows([x, y]) {
    return x >= 0 && y >= 0 && x <= this.canvas.clientWidth && y <= this.canvas.clientHeight;
  }

  vehicleNear(x, y) {
    let [nearest, reach] = [null, Math.max(14, 3 * this.scale)];
    for (const [number, [middleX, middleY]] of this.drawn) {
      const distance = Math.hypot(middleX - x, middleY - y);
      if (distance < reach) [nearest, reach] = [number, distance];
    }
    return nearest;
  }

  draw(samples, time, chosen) {
    const { pen, height } = surface(this.canvas);
    this.drawLanes(pen);
    this.drawPoints(pen);
    const own = samples.find((sample) => sample.vehicle === chosen);
    const [leader, partners] = own ? [leaderOf(own), partnersOf(own)] : [[], []];
    const related = [...leader, ...partners];
    this.drawn.clear();
    for (const sample of samples) {
      let colour = related.includes(sample.vehicle) ? PARTNER_COLOUR : colourOf(sample.vehicle);
      if (sample === own) colour = CHOSEN_COLOUR;
      this.drawVehicle(pen, sample.vehicle, poseAt(sample, time), colour);
    }
    if (own) this.drawLinks(pen, chosen, leader, partners);
    const metres = roundStep(60 / this.scale);
    stroke(pen, [[14, height - 14], [14 + metres * this.scale, height - 14]], INK, 2);
    this.write(pen, `${metres} m`, 14, height - 20);
  }

  drawLanes(pen) {
    pen.lineJoin = "round";
    for (const [colour, inset] of [["#98a1ab", -0.6], ["#ffffff", 0.6]]) {
      for (const lane of lanes.values()) {
        const width = Math.max(2, lane.width_m * this.scale) - 2 * inset;
        const outside = inset > 0 && lane.zone === null;
        stroke(pen, lane.shape.map(([x, y]) => this.at(x, y)), outside ? "#dfe3e8" : colour, width);
      }
    }
  }

  drawPoints(pen) {
    const named = [];
    for (const point of data.zones.flatMap((zone) => zone.points)) {
      const [x, y] = this.at(point.x, point.y);
      stroke(pen, [[x - 3, y - 3], [x + 3, y + 3]], "#555");
      stroke(pen, [[x - 3, y + 3], [x + 3, y - 3]], "#555");
      const width = pen.measureText(point.name).width + 6;
      if (width > 40 + 10 * this.scale) continue; // A long name waits for a closer view.
      if (named.some(([u, v, w]) => x < u + w && u < x + width && Math.abs(v - y) < 13)) continue;
      named.push([x, y, width]);
      this.write(pen, point.name, x + 4, y - 6);
    }
  }

  drawVehicle(pen, number, { x, y, heading }, colour) {
    const length = Math.max(6, (vehicles.get(number)?.length_m ?? 5) * this.scale);
    const width = Math.max(3.5, 1.8 * this.scale);
    const [frontX, frontY] = this.at(x, y);
    pen.save();
    pen.translate(frontX, frontY);
    pen.rotate(-heading);
    pen.fillStyle = colour;
    pen.beginPath();
    pen.roundRect(-length, -width / 2, length, width, [0, width / 2.5, width / 2.5, 0]);
    pen.fill();
    pen.restore();
    this.drawn.set(number, [frontX - (length / 2) * Math.cos(heading), frontY + (length / 2) * Math.sin(heading)]);
  }

  drawLinks(pen, chosen, leader, partners) {
    const [x, y] = this.drawn.get(chosen);
    for (const number of new Set([...leader, ...partners])) {
      const other = this.drawn.get(number);
      if (!other) continue;
      stroke(pen, [[x, y], other], PARTNER_COLOUR, 1.5, leader.includes(number) ? [] : [5, 4]);
      this.write(pen, nameOf(number), other[0] + 6, other[1] - 12);
    }
    pen.beginPath();
    pen.arc(x, y, Math.max(9, 3.4 * this.scale), 0, 2 * Math.PI);
    pen.strokeStyle = CHOSEN_COLOUR;
    pen.lineWidth = 2;
    pen.stroke();
  }

  write(pen, text, x, y) {
    pen.strokeStyle = "#fff";
    pen.lineWidth = 3;
    pen.strokeText(text, x, y);
    pen.fillStyle = INK;
    pen.fillText(text, x, y);
  }
}
