// Where the camera is: the preset views, and turning, panning and zooming by mouse or touch.

class Orbit {
  constructor(canvas, buttons, redraw) {
    this.canvas = canvas;
    this.redraw = redraw;
    const course = flight.course, size = vehicle.radius;
    const views = {
      Follow: () => ({ azimuth: course + 0.42, elevation: 0.24, distance: 12 * size }),
      Behind: () => ({ azimuth: course, elevation: 0.04, distance: 7 * size }),
      Side: () => ({ azimuth: course + Math.PI / 2, elevation: 0.06, distance: 16 * size, lens: 12 }),
      Top: () => ({ azimuth: course + Math.PI / 2, elevation: Math.PI / 2, distance: 28 * size, lens: 12 }),
      Whole: () => this.whole(course + 1.25, 0.6),
    };
    for (const [name, view] of Object.entries(views)) {
      const button = element(buttons, "button", name);
      button.onclick = () => {
        for (const other of buttons.children) other.setAttribute("aria-pressed", other === button);
        this.view = { center: null, pan: [0, 0, 0], ...view() };
        redraw();
      };
    }
    buttons.firstChild.click();
    this.listen();
  }

  /** The nearest view from a direction that holds all of the track. */
  whole(azimuth, elevation) {
    const points = [...track.points, ...track.points.map(onFloor), ...flight.path];
    const [low, high] = [Math.min, Math.max].map((pick) => [0, 1, 2].map((i) => pick(...points.map((point) => point[i]))));
    const center = mix(low, high, 0.5);
    const camera = new Camera(this.canvas, center, { azimuth, elevation, distance: 0 });
    const distances = points.map((point) => {
      const [right, up, depth] = toLocal(camera, point);
      return 2.7 * camera.focal * Math.max(Math.abs(right) / camera.width, Math.abs(up) / camera.height) - depth;
    });
    return { azimuth, elevation, center, distance: Math.max(20 * vehicle.radius, ...distances) };
  }

  camera(time) {
    const target = add(this.view.center ?? poseAt(time).position, this.view.pan);
    return (this.last = new Camera(this.canvas, target, this.view));
  }

  zoom(factor) {
    this.view.distance = clamp(this.view.distance * factor, 1.5 * vehicle.radius, 1e6);
    this.redraw();
  }

  drag(right, down, pans) {
    const view = this.view;
    if (pans) {
      const metres = this.last.metresPerPixel;
      view.pan = add(view.pan, add(scale(this.last.axes[0], -right * metres), scale(this.last.axes[1], down * metres)));
    } else {
      view.azimuth -= right / 160;
      view.elevation = clamp(view.elevation + down / 160, -Math.PI / 2, Math.PI / 2);
    }
    this.redraw();
  }

  listen() {
    const canvas = this.canvas, pointers = new Map();
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, event);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onpointermove = (event) => {
      const before = pointers.get(event.pointerId);
      if (!before) return;
      pointers.set(event.pointerId, event);
      const other = [...pointers.values()].find((pointer) => pointer !== event);
      const spread = (pointer) => Math.max(1, Math.hypot(pointer.x - other.x, pointer.y - other.y));
      if (other) this.zoom(spread(before) / spread(event));
      const pans = Boolean(other) || event.shiftKey || event.buttons > 1;
      this.drag((event.x - before.x) / pointers.size, (event.y - before.y) / pointers.size, pans);
    };
    canvas.addEventListener("wheel", (event) => {
      // Until the replay is clicked, the wheel must still scroll the page down to the plots.
      if (document.activeElement !== canvas && !event.ctrlKey) return;
      event.preventDefault();
      this.zoom(Math.exp(clamp(event.deltaY * (event.deltaMode ? 30 : 1), -200, 200) / 600));
    }, { passive: false });
  }
}
