// A perspective camera that orbits a point, and draws lines and polygons of the world on a 2D canvas.
// WebGL is not used, since a remote desktop or a virtual machine often has none.

/** The part of a polygon where `height` is not negative. */
function clipPolygon(points, height) {
  const kept = [];
  points.forEach((point, i) => {
    const next = points[(i + 1) % points.length];
    const here = height(point), there = height(next);
    if (here >= 0) kept.push(point);
    if (here >= 0 !== there >= 0) kept.push(mix(point, next, here / (here - there)));
  });
  return kept;
}

class Camera {
  /** The camera looks at `target` along the compass direction `azimuth`, and down by `elevation`.
   * A longer `lens` shows as much as from `distance`, but from farther off and so with less perspective. */
  constructor(canvas, target, { azimuth, elevation, distance, lens = 1 }) {
    const [ca, sa, ce, se] = [Math.cos(azimuth), Math.sin(azimuth), Math.cos(elevation), Math.sin(elevation)];
    const forward = [ca * ce, sa * ce, -se];
    this.axes = [[sa, -ca, 0], [ca * se, sa * se, ce], forward];
    this.position = sub(target, scale(forward, distance * lens));
    this.target = target;
    this.looksDown = elevation > 1.3;
    this.labels = [];
    this.distance = distance;
    this.near = distance / 50;
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    this.focal = 1.3 * lens * Math.min(this.width, this.height);
    this.metresPerPixel = (distance * lens) / this.focal;
    this.context = freshContext(canvas);
  }

  pixel([right, up, depth]) {
    return [this.width / 2 + (this.focal * right) / depth, this.height / 2 - (this.focal * up) / depth];
  }

  /** Whether any of a ball can be in the picture. */
  sees(center, radius) {
    const [right, up, depth] = toLocal(this, center);
    const reach = (depth + radius) / (2 * this.focal);
    return depth + radius > this.near
      && Math.abs(right) - radius < reach * this.width && Math.abs(up) - radius < reach * this.height;
  }

  polygon(points, { fill, alpha = 1, stroke, strokeAlpha = 1, width = 1 }) {
    const seen = clipPolygon(points.map((point) => toLocal(this, point)), (point) => point[2] - this.near);
    if (seen.length < 3) return;
    const context = this.context;
    context.beginPath();
    for (const point of seen) context.lineTo(...this.pixel(point));
    context.closePath();
    if (fill) Object.assign(context, { fillStyle: fill, globalAlpha: alpha }).fill();
    if (stroke) Object.assign(context, { strokeStyle: stroke, globalAlpha: strokeAlpha, lineWidth: width }).stroke();
  }

  /** Stroke pairs of points. A pair that starts with the very point that ended the last one is joined to it. */
  lines(segments, { stroke, alpha = 1, width = 1, dash = [] }) {
    const context = this.context;
    let pen = null;
    context.beginPath();
    for (const [from, to] of segments) {
      const a = toLocal(this, from), b = toLocal(this, to);
      if (a[2] < this.near && b[2] < this.near) continue;
      const cut = () => mix(a, b, (this.near - a[2]) / (b[2] - a[2]));
      if (from !== pen || a[2] < this.near) context.moveTo(...this.pixel(a[2] < this.near ? cut() : a));
      context.lineTo(...this.pixel(b[2] < this.near ? cut() : b));
      pen = to;
    }
    context.setLineDash(dash);
    Object.assign(context, { strokeStyle: stroke, globalAlpha: alpha, lineWidth: width }).stroke();
    context.setLineDash([]);
  }

  /** Call `draw` with the context and the pixel of a point, if that is in front of the camera. */
  at(point, draw) {
    const seen = toLocal(this, point);
    if (seen[2] > this.near) draw(this.context, ...this.pixel(seen));
  }

  dots(points, fill, alpha) {
    Object.assign(this.context, { fillStyle: fill, globalAlpha: alpha });
    for (const point of points) this.at(point, (context, x, y) => context.fillRect(x - 1, y - 1, 2, 2));
  }

  label(point, text, fill) {
    this.at(point, (context, x, y) => {
      const width = context.measureText(text).width;
      if (this.labels.some((other) => Math.abs(other.x - x) < (other.width + width) / 2 && Math.abs(other.y - y) < 13)) return;
      this.labels.push({ x, y, width });
      Object.assign(context, { fillStyle: fill, strokeStyle: colour("sky"), lineWidth: 3, globalAlpha: 0.6, textAlign: "center" });
      context.strokeText(text, x, y - 8);
      Object.assign(context, { globalAlpha: 1 }).fillText(text, x, y - 8);
    });
  }

  ring(point, radius, stroke, width = 2) {
    this.at(point, (context, x, y) => {
      context.beginPath();
      context.arc(x, y, radius, 0, 2 * Math.PI);
      Object.assign(context, { strokeStyle: stroke, globalAlpha: 1, lineWidth: width }).stroke();
    });
  }
}
