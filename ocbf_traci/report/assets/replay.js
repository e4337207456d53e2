// The controls: time, zone and chosen vehicle, and what is drawn again when one changes.

const BINDINGS = {
  rear_end: "the headway to its leader",
  merge: "the headway to a partner at this point",
  v_max: "the greatest speed",
  v_min: "the least speed",
  u_max: "the greatest acceleration",
  u_min: "the controller's braking limit",
  infeasible: "no control met all of the QP's rows",
  "guard:leader": "the guard, for its leader",
  "guard:conflict": "the guard, for a conflict point",
  "guard:stop_line": "the guard, to be able to stop at the line",
  "guard:speed_limit": "the guard, for a speed limit",
  "guard:human": "the guard, for a human driver",
  "guard:person": "the guard, for a pedestrian",
  "guard:recovery": "the guard, while the headway is restored",
};

function explain(binding) {
  const key = [binding, binding.split(":")[0]].find((name) => Object.hasOwn(BINDINGS, name));
  return key ? `${binding} (${BINDINGS[key]})` : binding || "none";
}

const quantity = (value, unit) => (Number.isFinite(value) ? `${value.toFixed(2)} ${unit}` : "none");

class Replay {
  constructor({ frames, first }) {
    Object.assign(this, { frames, first, chosen: null, playing: false, shown: {} });
    [this.start, this.end] = [frames[0].time, frames.at(-1).time];
    // Open on a road that has filled.
    this.time = Math.min(this.start + 40, (this.start + this.end) / 2);
    this.view = new RoadView(byId("road"));
    this.used = new Set();
    for (const { samples } of frames) for (const sample of samples) this.used.add(sample.lane);
    Object.assign(byId("scrub"), { min: this.start, max: this.end });
    byId("zone").append(...data.zones.map((zone) => element("option", zone.name ?? `${zone.id} (${zone.kind})`)));
    byId("speed-scale").style.background = `linear-gradient(to right, ${VIRIDIS})`;
    legend(byId("road-legend"), ROAD_LEGEND);
    legend(byId("profile-legend"), ROAD_LEGEND.slice(0, 3));
    this.listenToControls();
    this.listenToRoad();
    this.showZone();
    this.drawAll();
  }

  get zone() {
    return data.zones[byId("zone").selectedIndex];
  }

  showZone() {
    const [x0, y0, x1, y1] = this.zone.bounds;
    const after = 0.12 * (x1 - x0); // room for vehicles that have just left
    this.view.frame([x0 - after, y0, x1 + after, y1], 15);
  }

  /** The pixel that the zoom buttons hold still: the chosen vehicle's, or a conflict point's. */
  focus() {
    const { x, y } = this.zone.points[0] ?? this.view.centre;
    const pixel = this.view.drawn.get(this.chosen) ?? this.view.at(x, y);
    return this.view.shows(pixel) ? pixel : undefined;
  }

  on(id, event, action) {
    byId(id).addEventListener(event, (details) => {
      action(details);
      this.draw();
    });
  }

  listenToControls() {
    this.on("play", "click", () => this.play(!this.playing));
    this.on("scrub", "input", ({ target }) => (this.time = +target.value));
    this.on("window", "change", () => {});
    this.on("follow", "change", () => {});
    this.on("zone", "change", () => this.showZone());
    this.on("zoom-zone", "click", () => this.showZone());
    this.on("zoom-in", "click", () => this.view.zoom(1.6, this.focus()));
    this.on("zoom-out", "click", () => this.view.zoom(1 / 1.6, this.focus()));
    this.on("zoom-points", "click", () => {
      const { points, bounds } = this.zone;
      const [[x0, x1], [y0, y1]] = [extent(points.map((p) => p.x)), extent(points.map((p) => p.y))];
      this.view.frame(points.length ? [x0, y0, x1, y1] : bounds, 35);
    });
    this.on("find", "change", ({ target }) => {
      const number = [...this.first.keys()].find((candidate) => nameOf(candidate) === target.value);
      this.chosen = number ?? null;
      if (number !== undefined && !this.ownSample()) this.time = this.first.get(number).time;
    });
    this.on("find", "focus", () => {
      const present = samplesAt(this.frames, this.time);
      byId("present").replaceChildren(...present.map((sample) => element("option", nameOf(sample.vehicle))));
    });
    addEventListener("resize", () => this.drawAll());
  }

  listenToRoad() {
    const road = byId("road");
    let [pointer, dragged] = [null, 0];
    road.onpointerdown = (event) => {
      [pointer, dragged] = [event, 0];
      road.setPointerCapture(event.pointerId);
    };
    road.onpointermove = (event) => {
      if (!pointer) return;
      const [right, down] = [event.clientX - pointer.clientX, event.clientY - pointer.clientY];
      [pointer, dragged] = [event, dragged + Math.hypot(right, down)];
      this.view.pan(right, down);
      this.draw();
    };
    road.onpointerup = road.onpointercancel = () => (pointer = null);
    this.on("road", "click", ({ offsetX, offsetY }) => {
      if (dragged < 4) this.choose(this.view.vehicleNear(offsetX, offsetY) ?? this.chosen);
    });
    this.on("road", "dblclick", ({ offsetX, offsetY }) => this.view.zoom(2, [offsetX, offsetY]));
    this.on("road", "wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // A plain wheel scrolls the page.
      event.preventDefault();
      this.view.zoom(Math.exp(-event.deltaY / 300), [event.offsetX, event.offsetY]);
    });
  }

  play(playing) {
    this.playing = playing;
    byId("play").textContent = playing ? "Pause" : "Play";
    cancelAnimationFrame(this.request);
    if (!playing) return;
    if (this.time >= this.end) this.time = this.start;
    let before = null;
    const advance = (now) => {
      this.seek(this.time + ((now - (before ?? now)) / 1000) * byId("rate").value);
      before = now;
      if (this.time >= this.end) this.play(false);
      else this.request = requestAnimationFrame(advance);
    };
    this.request = requestAnimationFrame(advance);
  }

  seek(time) {
    this.time = Math.min(this.end, Math.max(this.start, time));
    this.draw();
  }

  choose(number, time = this.time) {
    this.chosen = number;
    byId("find").value = number === null ? "" : nameOf(number);
    this.seek(time);
  }

  ownSample() {
    return samplesAt(this.frames, this.time).find((sample) => sample.vehicle === this.chosen);
  }

  drawAll() {
    this.shown = {};
    drawMargin(this.frames, (time) => this.seek(time));
    this.draw();
  }

  draw() {
    const own = this.ownSample();
    if (own && byId("follow").checked) this.view.centre = poseAt(own, this.time);
    this.view.draw(samplesAt(this.frames, this.time), this.time, this.chosen);
    byId("scrub").value = this.time;
    byId("clock").textContent = `${this.time.toFixed(1)} s`;
    const length = +byId("window").value;
    const from = Math.max(this.start, Math.min(Math.floor(this.time / length) * length, this.end - length));
    const span = [from, Math.max(from + 1, Math.min(from + length, this.end))];
    this.whenChanged("diagrams", [...span, this.zone, this.chosen], () => this.drawDiagrams(span));
    this.whenChanged("details", [own, this.chosen], () => this.describe(own));
  }

  whenChanged(part, inputs, redraw) {
    if (this.shown[part]?.every((input, i) => input === inputs[i])) return;
    this.shown[part] = inputs;
    redraw();
  }

  drawDiagrams(span) {
    const { id } = this.zone;
    const samples = this.frames
      .filter(({ time }) => time >= span[0] && time <= span[1])
      .flatMap((frame) => frame.samples);
    const roads = data.roads.filter(({ zone, own }) => zone === id && own.some((n) => this.used.has(lanes.get(n))));
    const inZone = samples.filter((sample) => sample.lane.zone === id && Number.isFinite(sample.zonePosition));
    const pick = (sample) => this.choose(sample.vehicle, sample.time);
    drawTimeSpace(roads, samples, span, this.chosen, pick);
    drawProfiles(inZone, this.chosen, pick);
  }

  buttonsFor(numbers) {
    if (!numbers.length) return ["none"];
    return numbers.map((number) => Object.assign(element("button", nameOf(number)), { onclick: () => this.choose(number) }));
  }

  describe(own) {
    const record = vehicles.get(this.chosen);
    const rows = [];
    if (own) {
      rows.push(
        ["Bound by", explain(own.binding)],
        ["Leader", ...this.buttonsFor(leaderOf(own))],
        ["Partners", ...this.buttonsFor(partnersOf(own))],
        ["Lane", own.lane.label],
        ["Speed", quantity(own.speed, "m/s")],
        ["Acceleration", quantity(own.acceleration, "m/s²")],
        ["Margin", quantity(own.margin, "m")],
      );
    } else if (record) rows.push(["Now", "not in a zone"]);
    if (record) {
      rows.push(
        ["Driver", record.kind === "cav" ? "CAV" : "human"],
        ["Travel time", quantity(record.travel_time_s, "s")],
        ["Energy", quantity(record.energy, "m²/s³")],
      );
    }
    byId("details").replaceChildren(
      ...rows.flatMap(([term, ...content]) => {
        const value = element("dd");
        value.dataset.term = term;
        value.append(...content);
        return [element("dt", term), value];
      }),
    );
  }
}

drawCharts();
addEventListener("resize", drawCharts);
if (byId("traced")) {
  const trace = parseTrace(await unpack(byId("trace").textContent));
  if (trace.frames.length && data.zones.length) {
    byId("loading").remove();
    byId("traced").hidden = false;
    new Replay(trace);
  } else byId("loading").textContent = "No vehicle entered a zone.";
}
