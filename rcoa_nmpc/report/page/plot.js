// One plot against time. Its lines are drawn once for each zoom; only the cursor moves with the replay.

const MARGIN = { left: 46, right: 8, top: 8, bottom: 20 };

function evenTicks(low, high, most) {
  const step = roundStep((high - low) / most), ticks = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) ticks.push(i * step);
  return ticks;
}

const tickLabel = (value) => String(Number(value.toPrecision(9))).replace("-", "−");

class Plot {
  /** `player` has the time, the zoomed span, and seek() and zoom(). */
  constructor(parent, chart, player) {
    Object.assign(this, { chart, player, still: document.createElement("canvas"), selection: null });
    const figure = element(parent, "figure"), caption = element(figure, "figcaption");
    figure.className = "card";
    figure.id = `plot-${chart.key}`;
    element(caption, "b", `${chart.title}, ${chart.unit}`);
    this.outputs = chart.lines.map((line, i) => element(keyEntry(caption, line.name, `line${i}`), "output"));
    this.canvas = element(figure, "canvas");
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", `${chart.title} against time`);
    this.listen();
  }

  /** Each line's value at a time; null where it has none. */
  valuesAt(time) {
    const i = indexAt(this.chart.times, time);
    return this.chart.lines.map((line) => line.values[i] ?? null);
  }

  x(time) {
    const [from, to] = this.player.span;
    return MARGIN.left + ((time - from) / (to - from)) * (this.canvas.clientWidth - MARGIN.left - MARGIN.right);
  }

  timeOf(event) {
    const [from, to] = this.player.span;
    return clamp(from + ((event.offsetX - this.x(from)) / (this.x(to) - this.x(from))) * (to - from), from, to);
  }

  /** The vertical axis for the rows in view. With a knee it is linear near zero and logarithmic beyond. */
  axis(first, last, height) {
    const { knee, lines, limits } = this.chart;
    let low = 0, high = 0;
    for (const value of [...limits.map((limit) => limit.value), ...lines.flatMap((line) => line.values.slice(first, last + 1))]) {
      low = Math.min(low, value ?? 0);
      high = Math.max(high, value ?? 0);
    }
    high = Math.max(high, low + 10 ** (1 - this.chart.decimals));
    const warp = knee ? (value) => Math.asinh(value / knee) : (value) => value;
    const pad = 0.07 * (warp(high) - warp(low)), bottom = warp(low) - pad, top = warp(high) + pad;
    const y = (value) => MARGIN.top + ((top - warp(value)) / (top - bottom)) * (height - MARGIN.top - MARGIN.bottom);
    const stepped = [0, ...[1, 3, 10, 30, 100, 300, 1e3, 3e3, 1e4].flatMap((factor) => [factor * knee, -factor * knee])];
    const ticks = knee && high - low > 10 * knee ? stepped : evenTicks(low, high * 1.05, 6);
    const spaced = [];
    for (const tick of ticks) {
      const inside = warp(tick) >= bottom && warp(tick) <= top;
      if (inside && spaced.every((other) => Math.abs(y(other) - y(tick)) > 13)) spaced.push(tick);
    }
    return { y, ticks: spaced };
  }

  drawStill() {
    const width = this.canvas.clientWidth, height = this.canvas.clientHeight, { chart } = this;
    const context = freshContext(this.still, width, height);
    const [from, to] = this.player.span, right = width - MARGIN.right, bottom = height - MARGIN.bottom;
    const first = Math.max(indexAt(chart.times, from), 0), last = Math.min(indexAt(chart.times, to) + 1, chart.times.length - 1);
    const { y, ticks } = this.axis(first, last, height);
    const rule = (x0, y0, x1, y1) => context.stroke(new Path2D(`M${x0} ${y0}L${x1} ${y1}`));

    Object.assign(context, { strokeStyle: colour("rule"), fillStyle: colour("faint"), lineWidth: 1, textAlign: "right" });
    for (const tick of ticks) {
      rule(MARGIN.left, y(tick), right, y(tick));
      context.fillText(tickLabel(tick), MARGIN.left - 6, y(tick) + 4);
    }
    for (const tick of evenTicks(from, to, Math.max(2, width / 70))) {
      rule(this.x(tick), MARGIN.top, this.x(tick), bottom);
      context.textAlign = this.x(tick) > right - 16 ? "right" : "center";
      context.fillText(`${tickLabel(tick)} s`, this.x(tick), height - 5);
    }
    context.save();
    context.clip(new Path2D(`M${MARGIN.left} 0H${right}V${bottom}H${MARGIN.left}Z`));
    Object.assign(context, { strokeStyle: colour("bad"), fillStyle: colour("bad"), textAlign: "right" });
    context.setLineDash([4, 4]);
    for (const { value, name } of chart.limits) {
      rule(MARGIN.left, y(value), right, y(value));
      context.fillText(name, right - 3, y(value) + (y(value) < height / 2 ? 12 : -4));
    }
    context.setLineDash([]);
    chart.lines.forEach(({ values }, index) => {
      context.beginPath();
      for (let i = first; i <= last; i++) {
        if (values[i] === null) continue;
        const broken = i === first || values[i - 1] === null || Math.abs(values[i] - values[i - 1]) > (chart.wrap || Infinity) / 2;
        if (broken) context.moveTo(this.x(chart.times[i]) - 0.01, y(values[i]));
        context.lineTo(this.x(chart.times[i]), y(values[i]));
      }
      Object.assign(context, { strokeStyle: colour(`line${index}`), lineWidth: 1.5 }).stroke();
    });
    context.restore();
    this.y = y;
  }

  draw() {
    const context = freshContext(this.canvas), height = this.canvas.clientHeight;
    const { time, span } = this.player, x = this.x(time), inView = span[0] <= time && time <= span[1];
    context.drawImage(this.still, 0, 0, this.canvas.clientWidth, height);
    context.fillStyle = colour("text");
    if (inView) context.fillRect(x - 0.5, MARGIN.top, 1, height - MARGIN.top - MARGIN.bottom);
    this.valuesAt(time).forEach((value, i) => {
      this.outputs[i].textContent = value === null ? "–" : fixed(value, this.chart.decimals);
      if (value === null || !inView) return;
      context.beginPath();
      context.arc(x, this.y(value), 3, 0, 2 * Math.PI);
      Object.assign(context, { fillStyle: colour(`line${i}`) }).fill();
    });
    if (this.selection) {
      const [a, b] = this.selection.map((end) => this.x(end));
      Object.assign(context, { fillStyle: colour("flown"), globalAlpha: 0.15 });
      context.fillRect(a, MARGIN.top, b - a, height - MARGIN.top - MARGIN.bottom);
    }
  }

  listen() {
    const { canvas, player } = this;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.selection = [this.timeOf(event), this.timeOf(event)];
    };
    canvas.onpointermove = (event) => {
      if (!this.selection) return;
      this.selection[1] = this.timeOf(event);
      this.draw();
    };
    canvas.onpointercancel = () => (this.selection = null);
    canvas.onpointerup = () => {
      if (!this.selection) return;
      const [from, to] = this.selection.sort((a, b) => a - b);
      this.selection = null;
      if (this.x(to) - this.x(from) > 5 && to - from > 1e-3) player.zoom(from, to);
      else player.seek(from);
    };
    canvas.ondblclick = () => player.zoom(0, flight.duration);
  }
}
