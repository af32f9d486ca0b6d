// The page: fills in the text, and keeps the replay, the slider and the plots at one time.

const MODE_COLOURS = new Map([["avoid", "flown"], ["hover", "good"], ["blocked", "warn"], ["fallback", "bad"]]);
const modeColour = (mode) => `var(--${MODE_COLOURS.get(mode) ?? "faint"})`;

function fillText() {
  document.title = `${flight.name} · flight report`;
  byId("name").textContent = flight.name;
  byId("outcome").textContent = byId("outcome").dataset.outcome = flight.outcome;
  for (const [name, value] of flight.figures) {
    const pair = element(byId("figures"), "div");
    element(pair, "dt", name);
    element(pair, "dd", value);
  }
  for (const note of flight.notes) element(byId("notes"), "li", note);
  flight.modes.names.forEach((mode, i) => {
    const from = flight.modes.times[i], to = flight.modes.times[i + 1] ?? flight.duration;
    const percent = (seconds) => `${(100 * seconds) / flight.duration}%`;
    const band = element(byId("modes"), "span", to - from > flight.duration / 20 ? mode : "");
    band.title = `${mode} from ${fixed(from, 2)} s`;
    Object.assign(band.style, { left: percent(from), width: percent(to - from), color: modeColour(mode) });
  });
  const entries = [
    ["flown", "flown", true],
    ["predicted", "predicted", flight.horizons.times.length],
    ["path", "path", flight.path.length],
    ["hull", "hull", vehicle.hull.length],
    ["thrust", "thrust", flight.charts.some((chart) => chart.key === "thrust")],
    ["bounds", "line3", flight.bounds],
    ["map", "edge", flight.map.length],
    ["seen", "seen", flight.seen.times.length],
  ];
  for (const [label, tint, present] of entries) if (present) keyEntry(byId("key"), label, tint);
}

class Player {
  constructor() {
    Object.assign(this, { time: flight.closest ?? 0, span: [0, flight.duration], playing: false, untouched: true });
    this.grid = element(byId("key"), "span");
    this.plots = flight.charts.map((chart) => new Plot(byId("charts"), chart, this));
    this.orbit = new Orbit(byId("scene"), byId("views"), () => this.request());
    byId("scrub").max = flight.duration;
    byId("rate").value = flight.duration < 10 ? "0.25" : "1";
    byId("closest").hidden = flight.closest === null;
    this.listen();
    this.zoom(...this.span);
  }

  seek(time) {
    this.time = clamp(time, 0, flight.duration);
    this.untouched = false;
    this.request();
  }

  zoom(from, to) {
    this.span = [from, to];
    for (const plot of this.plots) plot.drawStill();
    this.request();
  }

  play(playing) {
    // The page opens at the closest approach, but the first press of Play should show the whole flight.
    if (playing && (this.untouched || this.time >= flight.duration)) this.seek(0);
    Object.assign(this, { playing, lastFrame: null });
    byId("play").textContent = playing ? "Pause" : "Play";
    this.request();
  }

  request() {
    this.frame ??= requestAnimationFrame((now) => {
      this.frame = null;
      if (this.playing) {
        this.seek(this.time + ((now - (this.lastFrame ?? now)) / 1000) * byId("rate").value);
        this.lastFrame = now;
        if (this.time >= flight.duration) this.play(false);
      }
      this.draw();
    });
  }

  draw() {
    const { time } = this;
    const thrusts = this.plots.find((plot) => plot.chart.key === "thrust")?.valuesAt(time) ?? [];
    this.grid.textContent = `grid ${tickLabel(drawScene(this.orbit.camera(time), time, thrusts))} m`;
    for (const plot of this.plots) plot.draw();
    const mode = flight.modes.names[indexAt(flight.modes.times, time)] ?? "";
    byId("mode").textContent = mode;
    byId("mode").style.color = modeColour(mode);
    const position = add(poseAt(time).position, flight.origin);
    byId("position").textContent = `${position.map((value, i) => `${"xyz"[i]} ${fixed(value, 2)}`).join("   ")} m`;
    byId("clock").textContent = `${fixed(time, 3)} s`;
    byId("scrub").value = time;
  }

  listen() {
    const stopAt = (time) => {
      this.play(false);
      this.seek(time);
    };
    byId("play").onclick = () => this.play(!this.playing);
    byId("scrub").oninput = (event) => stopAt(Number(event.target.value));
    byId("closest").onclick = () => stopAt(flight.closest);
    document.onkeydown = (event) => {
      if (event.altKey || event.ctrlKey || event.metaKey || event.target.tagName === "SELECT") return;
      const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (direction) stopAt(this.time + direction * (event.shiftKey ? 0.1 : 0.01));
      else if (event.key === " " && event.target.tagName !== "BUTTON") this.play(!this.playing);
      else return;
      event.preventDefault();
    };
    const restyle = () => {
      colours.clear();
      this.zoom(...this.span);
    };
    new ResizeObserver(restyle).observe(byId("scene"));
    matchMedia("(prefers-color-scheme: dark)").onchange = restyle;
  }
}

fillText();
new Player();
