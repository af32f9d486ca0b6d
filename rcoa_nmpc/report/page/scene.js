// Draws the flight at one instant. Positions are relative to flight.origin.

const MOST_BOXES = 600; // the nearest are drawn, so that a huge world still turns smoothly
const MOST_LABELS = 8;
const MOST_GHOSTS = 6;
const STALE_SECONDS = 0.5; // a horizon older than this is no longer the plan
const LIGHT = [0.8, 0.2, 0.57]; // along each axis, from both sides alike
const { vehicle, poses } = flight;

const segmentsOf = (points) => points.slice(1).map((point, i) => [points[i], point]);
const frameOf = (pose) => ({ position: pose.slice(0, 3), axes: axesOf(pose.slice(3)) });
const onFloor = ([x, y]) => [x, y, flight.floor];

function poseAt(time) {
  const i = clamp(indexAt(poses.times, time), 0, poses.times.length - 2);
  const share = clamp((time - poses.times[i]) / (poses.times[i + 1] - poses.times[i]) || 0, 0, 1);
  return frameOf(mix(poses.rows[i], poses.rows[i + 1], share));
}

/** The flown line, with no more corners than can be seen. */
const track = (() => {
  const all = poses.rows.map((row) => row.slice(0, 3));
  const length = segmentsOf(all).reduce((sum, [a, b]) => sum + norm(sub(a, b)), 0);
  const spacing = Math.max(vehicle.radius / 3, length / 2000);
  const points = [], times = [];
  all.forEach((point, i) => {
    if (i > 0 && i < all.length - 1 && norm(sub(point, points.at(-1))) < spacing) return;
    points.push(point);
    times.push(poses.times[i]);
  });
  return { points, times, shadow: segmentsOf(points.map(onFloor)) };
})();

function shaded(name, normal) {
  const light = 0.66 + 0.52 * dot(normal.map(Math.abs), LIGHT);
  const channels = [1, 3, 5].map((i) => Math.round(parseInt(colour(name).slice(i, i + 2), 16) * light));
  return `rgb(${channels})`;
}

function boxesAt(time, camera) {
  return flight.obstacles
    .filter((box) => box.since <= time && (box.until === null || time < box.until))
    .map((box) => {
      const position = add(box.center, scale(box.velocity, time - box.since));
      const half = scale(box.size, 0.5), radius = norm(half);
      return { box, position, half, radius, axes: (box.axes ??= axesOf(box.quaternion)) };
    })
    .filter((box) => camera.sees(box.position, box.radius))
    .map((box) => Object.assign(box, { eye: toLocal(box, camera.position), away: gapTo(box, camera.target) }))
    .sort((a, b) => a.away - b.away)
    .slice(0, MOST_BOXES);
}

function gapTo(box, point) {
  return norm(toLocal(box, point).map((value, i) => Math.max(Math.abs(value) - box.half[i], 0)));
}

/** Whether the line of sight to a point passes through the box. */
function hides(box, point) {
  const local = toLocal(box, point);
  let enter = 0, leave = 1;
  for (let i = 0; i < 3; i++) {
    const step = local[i] - box.eye[i], half = box.half[i];
    const a = (-half - box.eye[i]) / step, b = (half - box.eye[i]) / step;
    enter = Math.max(enter, Math.min(a, b));
    leave = Math.min(leave, Math.max(a, b));
    if (enter > leave) return false;
  }
  return true;
}

/** Grid lines fall on round coordinates of the real world, and fade with distance. Returns their spacing. */
function drawFloor(camera) {
  const spacing = roundStep(Math.max(camera.distance, camera.target[2] - flight.floor) / 12), count = 24;
  const [x, y] = [0, 1].map((i) => Math.round((camera.target[i] + flight.origin[i]) / spacing) * spacing - flight.origin[i]);
  for (const reach of [count / 3, (2 * count) / 3, count]) {
    const segments = [];
    for (let i = -reach; i <= reach; i++) {
      const across = i * spacing, along = Math.sqrt(reach * reach - i * i) * spacing;
      segments.push([[x + across, y - along], [x + across, y + along]], [[x - along, y + across], [x + along, y + across]]);
    }
    camera.lines(segments.map((ends) => ends.map(onFloor)), { stroke: colour("grid"), alpha: 0.13 });
  }
  return spacing;
}

function drawBounds(camera) {
  const corner = (bits) => [0, 1, 2].map((i) => flight.bounds[(bits >> i) & 1][i]);
  const edges = [0, 1, 2, 3, 4, 5, 6].flatMap((bits) => [1, 2, 4].filter((bit) => !(bits & bit)).map((bit) => [corner(bits), corner(bits | bit)]));
  camera.lines(edges, { stroke: colour("line3"), alpha: 0.35 });
}

function drawVehicle(camera, pose, thrusts) {
  const eye = toLocal(pose, camera.position);
  const facets = vehicle.facets
    .filter((facet) => facet.part.endsWith("rotor") || dot(facet.normal, sub(eye, facet.points[0])) > 0)
    .map((facet) => ({ facet, away: norm(sub(eye, facet.center)) }))
    .sort((a, b) => b.away - a.away);
  for (const { facet } of facets) {
    const points = facet.points.map((point) => toWorld(pose, point));
    if (facet.part.endsWith("rotor")) {
      const fill = colour(facet.part === "front rotor" ? "flown" : "body");
      camera.polygon(points, { fill, alpha: 0.4, stroke: fill, width: 1.5 });
    } else {
      const fill = shaded("body", toWorld({ position: [0, 0, 0], axes: pose.axes }, facet.normal));
      camera.polygon(points, { fill, stroke: fill, width: 0.5 });
    }
  }
  const hull = vehicle.hull.map((edge) => edge.map((point) => toWorld(pose, point)));
  camera.lines(hull, { stroke: colour("hull"), alpha: 0.8 });
  const arrows = thrusts.map((thrust, i) => {
    const tip = add(vehicle.hubs[i], scale(vehicle.axes[i], (vehicle.radius * thrust) / vehicle.thrust_max));
    return [toWorld(pose, vehicle.hubs[i]), toWorld(pose, tip)];
  });
  camera.lines(arrows, { stroke: colour("thrust"), width: 2.5 });
  const pixels = (camera.focal * vehicle.radius) / norm(eye);
  if (pixels < 9) camera.ring(pose.position, 11, colour("flown"));
}

function horizonAt(time) {
  const i = indexAt(flight.horizons.times, time);
  return i >= 0 && time - flight.horizons.times[i] <= STALE_SECONDS ? flight.horizons.poses[i].map(frameOf) : [];
}

/** The rotors at some nodes of the horizon, far enough apart not to overlap. */
function drawGhosts(camera, horizon, pose) {
  if (!horizon.length) return;
  const spacing = Math.max(2 * vehicle.radius, norm(sub(horizon.at(-1).position, pose.position)) / MOST_GHOSTS);
  const discs = vehicle.facets.filter((facet) => facet.part.endsWith("rotor"));
  let last = pose;
  for (const node of horizon) {
    camera.ring(node.position, 1, colour("predicted"), 3);
    if (norm(sub(node.position, last.position)) < spacing) continue;
    last = node;
    const style = { fill: colour("predicted"), alpha: 0.14, stroke: colour("predicted"), strokeAlpha: 0.7 };
    for (const disc of discs) camera.polygon(disc.points.map((point) => toWorld(node, point)), style);
    camera.lines(vehicle.hubs.map((hub) => [node.position, toWorld(node, hub)]), { stroke: colour("predicted"), alpha: 0.7 });
  }
}

function drawCompass({ context, axes, width, height }) {
  const x = width - 44, y = height - 72;
  Object.assign(context, { globalAlpha: 1, lineWidth: 1.5, textAlign: "center" });
  [["x", "bad"], ["y", "good"], ["z", "flown"]].forEach(([name, tint], i) => {
    const right = axes[0][i], up = axes[1][i];
    context.strokeStyle = context.fillStyle = colour(tint);
    context.beginPath();
    context.moveTo(x, y);
    context.lineTo(x + 22 * right, y - 22 * up);
    context.stroke();
    if (Math.hypot(right, up) > 0.3) context.fillText(name, x + 31 * right, y - 31 * up + 4);
  });
}

/** Far things first: there is no depth buffer. Returns the spacing of the grid. */
function drawScene(camera, time, thrusts) {
  const pose = poseAt(time), horizon = horizonAt(time), boxes = boxesAt(time, camera);
  const now = indexAt(track.times, time) + 1;
  const curves = [
    [[pose.position, ...track.points.slice(now)], { stroke: colour("flown"), alpha: 0.3, width: 1.5 }],
    [[...track.points.slice(0, now), pose.position], { stroke: colour("flown"), width: 2.5 }],
    [horizon.map((node) => node.position), { stroke: colour("predicted"), width: 2.5 }],
  ].map(([points, style]) => {
    const hidden = [], shown = [];
    for (const segment of segmentsOf(points)) {
      if (!camera.sees(segment[0], norm(sub(...segment)))) continue;
      (boxes.some((box) => hides(box, segment[1])) ? hidden : shown).push(segment);
    }
    return { hidden, shown, style };
  });
  const named = boxes.filter(({ box }) => box.name).slice(0, MOST_LABELS);
  const farFirst = boxes.map((box) => [gapTo(box, camera.position), box]).sort((a, b) => b[0] - a[0]).map(([, box]) => box);
  // From above, a sill or a lintel would look like a wall: only what is at the vehicle's height stays solid.
  const offLevel = (box) => Math.abs(box.position[2] - pose.position[2]) > vehicle.radius + dot(box.half, box.axes.map((axis) => Math.abs(axis[2])));
  const faint = new Set(boxes.filter((box) => hides(box, pose.position) || (camera.looksDown && offLevel(box))));

  const spacing = drawFloor(camera);
  if (flight.bounds) drawBounds(camera);
  camera.lines(track.shadow, { stroke: colour("grid"), alpha: 0.45, width: 2 });
  camera.lines([[pose.position, onFloor(pose.position)]], { stroke: colour("grid"), alpha: 0.7 });
  camera.lines(segmentsOf(flight.path), { stroke: colour("path"), dash: [5, 6], alpha: 0.8 });
  camera.dots(flight.map, colour("edge"), 0.3);
  for (const { hidden, style } of curves) camera.lines(hidden, style);
  for (const box of farFirst) if (!faint.has(box)) drawSolid(camera, box, 0.6);
  camera.dots(flight.seen.points.slice(0, indexAt(flight.seen.times, time) + 1), colour("seen"), 0.7);
  for (const { shown, style } of curves) camera.lines(shown, style);
  if (flight.path.length) camera.ring(flight.path.at(-1), 5, colour("path"));
  drawGhosts(camera, horizon, pose);
  drawVehicle(camera, pose, thrusts);
  for (const box of farFirst) if (faint.has(box)) drawSolid(camera, box, camera.looksDown ? 0.08 : 0.22);
  for (const { box, position } of named) {
    const [x, y, z] = position;
    camera.label([x, y, Math.max(z, flight.floor)], box.name.slice(0, 40), colour("text"));
  }
  drawCompass(camera);
  return spacing;
}
