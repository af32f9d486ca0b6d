// Draws an obstacle as its true shape. Each is as `boxesAt` gives it, and is cut off at the floor.

const SIDES = 16;

function drawBox(camera, box, alpha) {
  for (const facing of [false, true]) {
    for (let axis = 0; axis < 3; axis++) {
      for (const sign of [-1, 1]) {
        if (sign * box.eye[axis] > box.half[axis] !== facing) continue;
        const corners = [[-1, -1], [1, -1], [1, 1], [-1, 1]].map(([u, v]) => {
          const signs = [sign, u, v];
          return toWorld(box, box.half.map((half, i) => half * signs[(i - axis + 3) % 3]));
        });
        const face = clipPolygon(corners, (point) => point[2] - flight.floor);
        const fill = facing && shaded("box", scale(box.axes[axis], sign));
        camera.polygon(face, { fill, alpha, stroke: colour("edge"), strokeAlpha: facing ? 0.7 : 0.13 });
      }
    }
  }
}

/** One polygon for the side: the outline of both rims, as the camera sees it. */
function drawCylinder(camera, box, alpha) {
  const [radius, , half] = box.half, [x, y, z] = box.eye;
  const toEye = Math.atan2(y, x), spread = Math.acos(Math.min(radius / Math.hypot(x, y), 1));
  const rim = (height, from, to) => Array.from({ length: SIDES + 1 }, (_, i) => {
    const angle = toEye + from + ((to - from) * i) / SIDES;
    return toWorld(box, [radius * Math.cos(angle), radius * Math.sin(angle), height]);
  });
  const face = (points, normal) => camera.polygon(
    clipPolygon(points, (point) => point[2] - flight.floor),
    { fill: shaded("box", normal), alpha, stroke: colour("edge"), strokeAlpha: 0.7 },
  );
  face([...rim(-half, -spread, spread), ...rim(half, spread, -spread)], [0.6, 0.8, 0]);
  if (Math.abs(z) > half) face(rim(Math.sign(z) * half, 0, 2 * Math.PI), box.axes[2]);
}

/** The circle where the lines of sight touch it. */
function drawSphere(camera, box, alpha) {
  const toEye = sub(camera.position, box.position), share = (box.half[0] / norm(toEye)) ** 2;
  if (share >= 1) return;
  const [azimuth, elevation] = [Math.atan2(toEye[1], toEye[0]), Math.asin(toEye[2] / norm(toEye))];
  const across = [-Math.sin(azimuth), Math.cos(azimuth), 0];
  const up = [-Math.cos(azimuth) * Math.sin(elevation), -Math.sin(azimuth) * Math.sin(elevation), Math.cos(elevation)];
  const middle = add(box.position, scale(toEye, share)), radius = box.half[0] * Math.sqrt(1 - share);
  const outline = Array.from({ length: 2 * SIDES }, (_, i) => (Math.PI * i) / SIDES)
    .map((angle) => add(middle, add(scale(across, radius * Math.cos(angle)), scale(up, radius * Math.sin(angle)))));
  const style = { fill: shaded("box", [0, 0, 1]), alpha, stroke: colour("edge"), strokeAlpha: 0.7 };
  camera.polygon(clipPolygon(outline, (point) => point[2] - flight.floor), style);
}

function drawSolid(camera, solid, alpha) {
  ({ box: drawBox, cylinder: drawCylinder, sphere: drawSphere })[solid.box.shape](camera, solid, alpha);
}
