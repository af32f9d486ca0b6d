/* Exact distances to boxes, through trees of bounding volumes. A point is a box of no size.
 *
 * space.py mirrors the structs, and space_interpreted.py the results.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_TREES = 12, LEAF_SIZE = 2, MAX_DEPTH = 64 };

typedef struct { double v[3]; } Vec;
typedef struct { Vec center, half, axes[3], velocity; } Box;
typedef struct { Vec low, high; double speed; int32_t first, count; } Node; /* count 0: children at first */
typedef struct { const Box* boxes; Node* nodes; int32_t* order; int64_t count; } Tree;
typedef struct { Tree trees[MAX_TREES]; int64_t count; } Space;
typedef struct { Vec start; double start_time; Vec end; double end_time; } Segment;
/* Obstacles keep normal . x <= face + rate * time. `box` counts through all the trees, and is -1 for none. */
typedef struct { Vec normal; double face, rate, distance, box; } Plane;
typedef struct { Vec axis; double low, high; } Slab;
typedef struct { Vec position; double quaternion[4], time; } Pose;

static _Thread_local int64_t tests; /* of nodes and boxes: a measure of work that every machine agrees on */

#define EACH(i) _Pragma("GCC unroll 3") for (int i = 0; i < 3; ++i)
static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }
static inline double clamp(double x, double low, double high) { return lesser(greater(x, low), high); }
static inline double dot(Vec a, Vec b) { return a.v[0] * b.v[0] + a.v[1] * b.v[1] + a.v[2] * b.v[2]; }
static inline double norm(Vec a) { return sqrt(dot(a, a)); }
static inline Vec plus(Vec a, double k, Vec b) { EACH(i) a.v[i] += k * b.v[i]; return a; }
static inline Vec minus(Vec a, Vec b) { return plus(a, -1, b); }
static inline Vec scaled(double k, Vec a) { return plus((Vec){{0}}, k, a); }
static inline Vec between(Vec a, Vec b, double share) { return plus(a, share, minus(b, a)); }
static inline Vec cross(Vec a, Vec b) {
  Vec c;
  EACH(i) c.v[i] = a.v[(i + 1) % 3] * b.v[(i + 2) % 3] - a.v[(i + 2) % 3] * b.v[(i + 1) % 3];
  return c;
}

static inline double extent(const Box* box, Vec direction) {
  double sum = 0;
  EACH(i) sum += fabs(dot(box->axes[i], direction)) * box->half.v[i];
  return sum;
}

static inline Vec in_box_frame(const Box* box, Vec point, double time) {
  const Vec offset = plus(minus(point, box->center), -time, box->velocity);
  return (Vec){{dot(box->axes[0], offset), dot(box->axes[1], offset), dot(box->axes[2], offset)}};
}

static void split(Tree* tree, int index, int first, int count, int depth, int* used) {
  Node* node = tree->nodes + index;
  int32_t* order = tree->order + first;
  *node = (Node){{{INFINITY, INFINITY, INFINITY}}, {{-INFINITY, -INFINITY, -INFINITY}}, 0, first, count};
  Vec low = node->low, high = node->high;
  for (int k = 0; k < count; ++k) EACH(i) {
    low.v[i] = lesser(low.v[i], tree->boxes[order[k]].center.v[i]);
    high.v[i] = greater(high.v[i], tree->boxes[order[k]].center.v[i]);
  }
  if (count <= LEAF_SIZE) {
    for (int k = 0; k < count; ++k) {
      const Box* box = tree->boxes + order[k];
      node->speed = greater(node->speed, norm(box->velocity));
      EACH(i) {
        const double reach = extent(box, (Vec){{i == 0, i == 1, i == 2}});
        node->low.v[i] = lesser(node->low.v[i], box->center.v[i] - reach);
        node->high.v[i] = greater(node->high.v[i], box->center.v[i] + reach);
      }
    }
    return;
  }
  int axis = 0, below = 0;
  EACH(i) if (high.v[i] - low.v[i] > high.v[axis] - low.v[axis]) axis = i;
  for (int k = 0; k < count; ++k)
    if (2 * tree->boxes[order[k]].center.v[axis] < low.v[axis] + high.v[axis]) {
      const int32_t swapped = order[below];
      order[below++] = order[k], order[k] = swapped;
    }
  if (below == 0 || below == count || depth > MAX_DEPTH / 2) below = count / 2; /* bounds the depth */
  node->first = *used, node->count = 0, *used += 2;
  split(tree, node->first, first, below, depth + 1, used);
  split(tree, node->first + 1, first + below, count - below, depth + 1, used);
  const Node *left = tree->nodes + node->first, *right = left + 1;
  node->speed = greater(left->speed, right->speed);
  EACH(i) {
    node->low.v[i] = lesser(left->low.v[i], right->low.v[i]);
    node->high.v[i] = greater(left->high.v[i], right->high.v[i]);
  }
}

/* Fills `order` and `nodes`, which has room for two a box. */
void build(Tree* tree) {
  int used = 1;
  for (int k = 0; k < tree->count; ++k) tree->order[k] = k;
  if (tree->count) split(tree, 0, 0, (int)tree->count, 0, &used);
}

static inline Vec beyond(Vec point, Vec half) {
  EACH(i) point.v[i] -= clamp(point.v[i], -half.v[i], half.v[i]);
  return point;
}

/* The squared distance along a segment is convex, and its slope is straight between the faces' planes. */
static double nearest_share(Vec start, Vec step, Vec half) {
  const double flat = 1e-11;
  double low = 0, high = 1, low_slope = dot(step, beyond(start, half));
  if (low_slope > flat) return 0;
  double high_slope = dot(step, beyond(plus(start, 1, step), half));
  if (high_slope < -flat) return 1;
  double first_flat = low_slope >= -flat ? 0 : high_slope <= flat ? 1 : 2;
  double last_flat = high_slope <= flat ? 1 : low_slope >= -flat ? 0 : -1;
  EACH(i) for (int side = -1; side <= 1 && step.v[i] != 0; side += 2) {
    const double share = (side * half.v[i] - start.v[i]) / step.v[i];
    if (share <= low || share >= high) continue;
    const double slope = dot(step, beyond(plus(start, share, step), half));
    if (slope < -flat) low = share, low_slope = slope;
    else if (slope > flat) high = share, high_slope = slope;
    else first_flat = lesser(first_flat, share), last_flat = greater(last_flat, share);
  }
  if (first_flat <= last_flat) return (first_flat + last_flat) / 2;
  return low + (high - low) * low_slope / (low_slope - high_slope);
}

/* Negative inside, where `normal` leads out by the nearest face. Beyond `limit` it may be infinite instead. */
static inline double box_distance(const Box* box, const Segment* segment, int is_point, double limit, Vec* normal) {
  Vec point = in_box_frame(box, segment->start, segment->start_time);
  tests += is_point ? 1 : 4;
  if (!is_point) {
    const Vec end = in_box_frame(box, segment->end, segment->end_time), step = minus(end, point);
    Vec apart; /* the box and the segment's bounding box */
    EACH(i) apart.v[i] = greater(greater(lesser(point.v[i], end.v[i]), -greater(point.v[i], end.v[i])) - box->half.v[i], 0);
    if (dot(apart, apart) > limit * limit) return INFINITY;
    point = plus(point, nearest_share(point, step, box->half), step);
  }
  Vec away = beyond(point, box->half);
  double distance = norm(away), scale = 1;
  if (distance > 1e-9) {
    scale = 1 / distance;
  } else {
    int face = 0;
    EACH(i) if (fabs(point.v[i]) - box->half.v[i] > fabs(point.v[face]) - box->half.v[face]) face = i;
    distance = fabs(point.v[face]) - box->half.v[face];
    EACH(i) away.v[i] = i != face ? 0 : point.v[i] < 0 ? -1 : 1;
  }
  *normal = (Vec){{0}};
  EACH(i) *normal = plus(*normal, scale * away.v[i], box->axes[i]);
  return distance;
}

/* A walk over the boxes that are within `limit` of a segment, nearer ones first. `limit` may shrink. */
typedef struct {
  Segment segment;
  double limit;
  const Plane* planes; /* what lies behind one of these is left out */
  int plane_count;
  Vec low, high, step;
  double longest_time, inverse_square;
  int is_point;
} Walk;
typedef void Visit(Walk* walk, const Box* box, int64_t number, void* context);

static inline Walk walk_along(Segment segment, double limit) {
  Walk walk = {.segment = segment, .limit = limit, .step = minus(segment.end, segment.start)};
  EACH(i) {
    walk.low.v[i] = lesser(segment.start.v[i], segment.end.v[i]);
    walk.high.v[i] = greater(segment.start.v[i], segment.end.v[i]);
  }
  const double square = dot(walk.step, walk.step);
  walk.inverse_square = square > 1 ? 1 / square : 0; /* a short one fills its own bounding box well */
  walk.longest_time = greater(fabs(segment.start_time), fabs(segment.end_time));
  walk.is_point = square == 0 && segment.start_time == segment.end_time;
  return walk;
}

static const double FLUSH = 0.005; /* m by which a box may stand out of a plane that still covers it */

static inline int is_covered(const Walk* walk, const Plane* plane, double support, double rate) {
  const double out = support - plane->face - FLUSH, closing = rate - plane->rate;
  return out + closing * walk->segment.start_time <= 0 && out + closing * walk->segment.end_time <= 0;
}

static inline double node_distance(const Walk* walk, const Node* node) {
  ++tests;
  const Vec half = scaled(0.5, minus(node->high, node->low)), middle = plus(node->low, 1, half);
  const double travel = node->speed * walk->longest_time, limit = greater(walk->limit, 1e-12) + travel;
  Vec gap;
  EACH(i) gap.v[i] = greater(greater(node->low.v[i] - walk->high.v[i], walk->low.v[i] - node->high.v[i]), 0);
  if (dot(gap, gap) > limit * limit) return INFINITY; /* the cheapest way out comes first */
  for (const Plane* p = walk->planes; p && p < walk->planes + walk->plane_count; ++p) {
    double support = dot(p->normal, middle);
    EACH(i) support += fabs(p->normal.v[i]) * half.v[i];
    if (is_covered(walk, p, support + travel, 0)) return INFINITY;
  }
  double distance = norm(gap);
  if (walk->inverse_square) {
    const Vec offset = minus(middle, walk->segment.start);
    const double share = clamp(dot(offset, walk->step) * walk->inverse_square, 0, 1);
    distance = greater(distance, norm(plus(offset, -share, walk->step)) - norm(half));
  }
  return distance - travel;
}

static inline __attribute__((always_inline)) void walk_over(
    const Space* space, Walk* walk, Visit* visit, void* context) {
  int64_t earlier = 0;
  for (const Tree* tree = space->trees; tree < space->trees + space->count; earlier += tree++->count) {
    struct { const Node* node; double distance; } stack[MAX_DEPTH + 2];
    int top = 0;
    if (tree->count) stack[0].node = tree->nodes, stack[top++].distance = node_distance(walk, tree->nodes);
    while (top--) {
      const Node* node = stack[top].node;
      if (stack[top].distance >= greater(walk->limit, 1e-12)) continue;
      for (int k = node->first; k < node->first + node->count; ++k)
        visit(walk, tree->boxes + tree->order[k], earlier + tree->order[k], context);
      if (node->count) continue;
      const Node* children = tree->nodes + node->first;
      const double distances[2] = {node_distance(walk, children), node_distance(walk, children + 1)};
      const int farther = distances[1] >= distances[0];
      stack[top].node = children + farther, stack[top++].distance = distances[farther];
      stack[top].node = children + !farther, stack[top++].distance = distances[!farther];
    }
  }
}

typedef struct { const Box* box; int64_t number; Vec normal; double distance; const Slab* slab; } Nearest;

static inline void keep_nearest(Walk* walk, const Box* box, int64_t number, void* context) {
  Nearest* nearest = context;
  for (const Plane* p = walk->planes; p && p < walk->planes + walk->plane_count; ++p)
    if (is_covered(walk, p, dot(p->normal, box->center) + extent(box, p->normal), dot(p->normal, box->velocity)))
      return;
  if (nearest->slab) {
    const double middle = dot(nearest->slab->axis, box->center), reach = extent(box, nearest->slab->axis);
    if (middle - reach >= nearest->slab->low && middle + reach <= nearest->slab->high) return;
  }
  Vec normal;
  const double distance = box_distance(box, &walk->segment, walk->is_point, walk->limit, &normal);
  if (distance < walk->limit) *nearest = (Nearest){box, number, normal, walk->limit = distance, nearest->slab};
}

/* With no box within the walk's limit, `box` is null and `distance` is that limit. */
static Nearest nearest_to(const Space* space, Walk walk, const Slab* slab) {
  Nearest nearest = {.distance = walk.limit, .slab = slab};
  walk_over(space, &walk, keep_nearest, &nearest);
  return nearest;
}

static Plane plane_of(Nearest nearest) {
  const Box* box = nearest.box;
  const double face = dot(nearest.normal, box->center) + extent(box, nearest.normal);
  return (Plane){nearest.normal, face, dot(nearest.normal, box->velocity), nearest.distance, (double)nearest.number};
}

void distances(const Space* space, int64_t count, const Segment* segments, double limit, double* out) {
  for (int64_t k = 0; k < count; ++k) out[k] = nearest_to(space, walk_along(segments[k], limit), NULL).distance;
}

/* Round each segment: cut at the nearest box, drop what lies behind the cut, and repeat up to `most` times.
 * A plane that is farther than `ample` comes forward a little, so that one covers a rough surface.
 * Boxes that lie wholly within the segment's slab are left out. */
void half_spaces(const Space* space, int64_t count, const Segment* segments, const Slab* slabs, double limit,
                 double ample, int64_t most, Plane* out) {
  for (int64_t k = 0; k < count; ++k, out += most) {
    Walk walk = walk_along(segments[k], limit);
    for (walk.planes = out; walk.plane_count < most; ++walk.plane_count) {
      const Nearest nearest = nearest_to(space, walk, slabs && slabs[k].low < slabs[k].high ? slabs + k : NULL);
      if (!nearest.box) break;
      const double forward = greater((nearest.distance - ample) / 4, 0);
      Plane* plane = out + walk.plane_count;
      *plane = plane_of(nearest), plane->face += forward, plane->distance -= forward;
    }
    for (int i = walk.plane_count; i < most; ++i) out[i] = (Plane){.distance = limit, .box = -1};
  }
}

typedef struct {
  const Space* space;
  const Pose* poses;
  const Vec* vertices;
  int64_t count, vertex_count;
  double rounding, radius, sinking, limit, clock;
  double clearance, shortfall; /* the results */
  int64_t closest;             /* the step that set `clearance` */
} Sweep;

/* Some steps of a sweep, which stay within `deviation` of their chord. */
enum { STRETCH = 16 };
typedef struct { Sweep* sweep; int64_t first, count; double deviation, travelled[STRETCH + 1]; } Stretch;

static inline Segment sweep_segment(const Sweep* sweep, int64_t step, int64_t count) {
  const Pose *from = sweep->poses + step, *to = from + count;
  return (Segment){from->position, sweep->clock + from->time, to->position, sweep->clock + to->time};
}

/* The widest gap along seven axes that can part a box from a straight sweep at the middle attitude, or the
 * first that is `enough`. `round` is that of the ball round the hull. */
static double sweep_gap(const Sweep* sweep, int64_t step, const Box* box, double enough, double* round) {
  const Segment segment = sweep_segment(sweep, step, 1);
  Vec axes[7];
  double gap = *round = box_distance(box, &segment, 0, INFINITY, axes) - sweep->radius;
  if (gap >= enough) return gap;
  const Vec start = plus(minus(segment.start, box->center), -segment.start_time, box->velocity);
  const Vec end = plus(minus(segment.end, box->center), -segment.end_time, box->velocity);
  EACH(i) axes[1 + i] = box->axes[i], axes[4 + i] = cross(box->axes[i], minus(end, start));
  const double *first = sweep->poses[step].quaternion, *last = sweep->poses[step + 1].quaternion;
  const double w = first[0] + last[0];
  const Vec turn = {{first[1] + last[1], first[2] + last[2], first[3] + last[3]}};
  const double scale = 2 / (w * w + dot(turn, turn) + 1e-300);
  for (int k = 0; k < 7 && gap < enough; ++k) {
    if (k > 3 && norm(axes[k]) < 1e-9) continue;
    const Vec axis = k > 3 ? scaled(1 / norm(axes[k]), axes[k]) : axes[k], aside = cross(turn, axis);
    const Vec axis_body = plus(plus(axis, -scale * w, aside), scale, cross(turn, aside));
    double low = INFINITY, high = -INFINITY;
    for (int i = 0; i < sweep->vertex_count; ++i) {
      const double along = dot(axis_body, sweep->vertices[i]);
      low = lesser(low, along), high = greater(high, along);
    }
    low += lesser(dot(axis, start), dot(axis, end)), high += greater(dot(axis, start), dot(axis, end));
    gap = greater(gap, greater(low, -high) - extent(box, axis) - sweep->rounding);
  }
  return gap;
}

/* Returns by how far the ball round the hull could come nearer without changing the results. */
static double measure_step(Sweep* sweep, int64_t step, const Box* box) {
  double round, unused;
  const double gap = sweep_gap(sweep, step, box, greater(sweep->clearance, 0), &round);
  if (gap < sweep->clearance) sweep->clearance = gap, sweep->closest = step;
  if (gap < 0) {
    const double at_first = sweep_gap(sweep, 0, box, 0, &unused);
    sweep->shortfall = greater(sweep->shortfall, (at_first < 0 ? at_first - sweep->sinking : 0) - gap);
  }
  return round - greater(sweep->clearance, 0);
}

static inline double reach_of(const Stretch* stretch) {
  return stretch->sweep->radius + greater(stretch->sweep->clearance, 0) + stretch->deviation;
}

static inline void keep_least_gap(Walk* walk, const Box* box, int64_t number, void* context) {
  (void)number;
  const Stretch* stretch = context;
  Sweep* sweep = stretch->sweep;
  Vec normal;
  if (box_distance(box, &walk->segment, 0, walk->limit, &normal) >= walk->limit) return;
  /* The last call's closest step most likely still is, and then rules out the others soonest. */
  if (sweep->closest >= stretch->first && sweep->closest < stretch->first + stretch->count) measure_step(sweep, sweep->closest, box);
  const int stands = dot(box->velocity, box->velocity) == 0;
  for (int64_t k = 0; k < stretch->count;) {
    const double spare = measure_step(sweep, stretch->first + k, box), safe = stretch->travelled[++k] + spare;
    while (stands && k < stretch->count && stretch->travelled[k + 1] < safe) ++k;
  }
  walk->limit = reach_of(stretch);
}

/* A lower bound on the hull's distance from the boxes, through `count` poses; and how deep it may go into
 * one, forgiving a box that it touches from the start. */
void sweep_hull(Sweep* sweep) {
  sweep->clearance = sweep->limit, sweep->shortfall = 0;
  for (int64_t first = 0, steps = sweep->count - 1; first < steps; first += STRETCH) {
    Stretch stretch = {sweep, first, steps - first < STRETCH ? steps - first : STRETCH, 0, {0}};
    const Pose *poses = sweep->poses + first, *last = poses + stretch.count;
    const double pace = 1 / greater(last->time - poses->time, 1e-300);
    for (int64_t k = 1; k <= stretch.count; ++k) {
      const Vec off = minus(poses[k].position, between(poses->position, last->position, pace * (poses[k].time - poses->time)));
      stretch.deviation = greater(stretch.deviation, dot(off, off));
      stretch.travelled[k] = stretch.travelled[k - 1] + norm(minus(poses[k].position, poses[k - 1].position));
    }
    stretch.deviation = sqrt(stretch.deviation);
    Walk walk = walk_along(sweep_segment(sweep, first, stretch.count), reach_of(&stretch));
    walk_over(sweep->space, &walk, keep_least_gap, &stretch);
  }
}
