/* A* for a ball, over an octree that is split only where the search comes near an obstacle.
 *
 * Each leaf stands for one point in it: its centre, or near an obstacle the point with most room. Neighbours
 * are joined where the straight line between their points is clear, so the cell's size shuts no door. A pass
 * that finds no way is repeated with leaves of half the size, down to `finest`.
 *
 * It follows space.c in one translation unit. search.py mirrors `Query` and `Status`.
 */
enum { RUNNING, FOUND, NO_WAY, PINCHED, OUT_OF_MEMORY };
enum { UNSEEN, SPLIT, BLOCKED, OPEN, CLOSED };
enum { ROOT, START, GOAL, NO_GAP = -1, MAX_CELLS = 1 << 20, MAX_PINCHES = 4096 };

/* A place where obstacles on both sides leave too little room for the ball. */
typedef struct { Vec center, normal, direction; double width; } Pinch;

typedef struct {
  Space solids, everything;  /* the second has the fence too */
  Vec start, goal, low, high; /* the ball's centre stays between the last two */
  double radius, roomy, thin, finest, stand_off;
  double greed, climb_cost, cramped_cost, gap_toll, line_toll;
  int64_t coarsest; /* the first pass's leaves are 2^coarsest times `finest` */
  int64_t work;     /* what is left to spend */
  Pinch pinch;      /* set with PINCHED */
} Query;

typedef struct {
  Vec point;
  float clearance, cost;
  int32_t corner[3], children, parent, gap; /* `corner` is in units of `finest` */
  int8_t level, state;
} Cell;

/* To expand `cell`; or with a `partner`, to look for a pinch between the two. */
typedef struct { float promise; int32_t cell, partner; } Entry;

typedef struct {
  Query* query;
  Vec origin;
  Cell* cells;
  Entry* heap;
  int32_t count, heap_size, heap_room, level, pinched_at, pinch_count, best;
  double best_miss;
  int full;
  Pinch pinches[MAX_PINCHES];
} Search;

static inline double side_of(const Search* s, int level) { return s->query->finest * (double)(1 << level); }

static inline Nearest nearest_point(const Space* space, Vec point, double limit) {
  return nearest_to(space, walk_along((Segment){point, 0, point, 0}, limit), NULL);
}

static void push(Search* s, double promise, int cell, int partner) {
  if (s->heap_size == s->heap_room) {
    Entry* larger = realloc(s->heap, (size_t)(2 * s->heap_room + 1024) * sizeof(Entry));
    if (!larger) { s->full = 1; return; }
    s->heap = larger, s->heap_room = 2 * s->heap_room + 1024;
  }
  int at = s->heap_size++;
  for (; at && s->heap[(at - 1) / 2].promise > promise; at = (at - 1) / 2) s->heap[at] = s->heap[(at - 1) / 2];
  s->heap[at] = (Entry){(float)promise, cell, partner};
}

static Entry pop(Search* s) {
  const Entry top = s->heap[0], last = s->heap[--s->heap_size];
  int at = 0;
  for (int child; (child = 2 * at + 1) < s->heap_size; at = child) {
    child += child + 1 < s->heap_size && s->heap[child + 1].promise < s->heap[child].promise;
    if (last.promise <= s->heap[child].promise) break;
    s->heap[at] = s->heap[child];
  }
  s->heap[at] = last;
  tests += 8;
  return top;
}

/* Move the cell's point away from the obstacles, within the cell. A plane through the nearest point of a box
 * never overstates the room, so the climb runs on those, and asks for another when it has settled. */
static void climb(const Query* q, Cell* cell, Vec low, Vec high, double side) {
  enum { ROUNDS = 4, STEPS = 12 };
  Plane planes[ROUNDS];
  Vec point = cell->point;
  double promised = INFINITY;
  cell->clearance = -INFINITY;
  for (int count = 0;;) {
    const Nearest nearest = nearest_point(&q->everything, point, q->roomy);
    if (nearest.distance > cell->clearance) cell->point = point, cell->clearance = (float)nearest.distance;
    if (!nearest.box || count == ROUNDS || fabs(nearest.distance - promised) < 0.01) return;
    planes[count++] = plane_of(nearest);
    Vec trial = point;
    double stride = side;
    promised = -INFINITY;
    for (int step = 0, last = -1; step < STEPS; ++step) {
      int worst = 0;
      double room = INFINITY;
      for (int k = 0; k < count; ++k) {
        const double left = dot(planes[k].normal, trial) - planes[k].face;
        if (left < room) room = left, worst = k;
      }
      tests += 1;
      if (room > promised) promised = room, point = trial;
      if (room >= q->roomy - 1e-6 || (count == 1 && step == 2)) break;
      if (last >= 0 && worst != last) stride /= 2;
      trial = plus(trial, stride = lesser(stride, q->roomy - room), planes[last = worst].normal);
      EACH(i) trial.v[i] = clamp(trial.v[i], low.v[i], high.v[i]);
    }
  }
}

static void classify(Search* s, Cell* cell) {
  const Query* q = s->query;
  const double side = side_of(s, cell->level);
  Vec low, high;
  cell->state = BLOCKED;
  EACH(i) {
    const double edge = s->origin.v[i] + q->finest * cell->corner[i];
    low.v[i] = greater(edge, q->low.v[i]), high.v[i] = lesser(edge + side, q->high.v[i]);
    if (low.v[i] > high.v[i]) return;
  }
  cell->point = between(low, high, 0.5);
  const double reach = norm(minus(high, low)) / 2;
  const double room = nearest_point(&q->solids, cell->point, reach + q->roomy).distance;
  if (room + reach < q->radius) return;
  if (room - reach < q->radius && cell->level > s->level) {
    if (s->count + 8 > MAX_CELLS) { s->full = 1; return; }
    cell->state = SPLIT, cell->children = s->count;
    for (int k = 0; k < 8; ++k) {
      Cell* child = s->cells + s->count++;
      *child = (Cell){.level = (int8_t)(cell->level - 1), .cost = INFINITY};
      EACH(i) child->corner[i] = cell->corner[i] + ((k >> i & 1) << child->level);
    }
    return;
  }
  if (q->climb_cost > 1) cell->point.v[2] = clamp(q->start.v[2], low.v[2], high.v[2]);
  climb(q, cell, low, high, side);
  if (cell->clearance >= q->radius) cell->state = OPEN;
}

static inline double travel(const Query* q, Vec from, Vec to) {
  Vec step = minus(to, from);
  step.v[2] *= q->climb_cost;
  return norm(step);
}

static inline double to_go(const Search* s, const Cell* cell) { return travel(s->query, cell->point, s->query->goal); }

static void reach_cell(Search* s, int index, int parent, int gap, double cost) {
  Cell* cell = s->cells + index;
  cell->cost = (float)cost, cell->parent = parent, cell->gap = gap;
  push(s, cost + s->query->greed * to_go(s, cell), index, 0);
}

static inline int is_clear(const Query* q, const Cell* a, const Cell* b, double length) {
  const double least = lesser(a->clearance, b->clearance);
  if (least * least - length * length / 4 >= q->radius * q->radius) return 1;
  const Walk walk = walk_along((Segment){a->point, 0, b->point, 0}, q->radius - 1e-6);
  return !nearest_to(&q->solids, walk, NULL).box;
}

static double toll_at(const Query* q, Vec point, double slack) {
  const Vec line = minus(q->goal, q->start), offset = minus(point, q->start);
  const double share = clamp(dot(offset, line) / (dot(line, line) + 1e-12), 0, 1);
  return norm(plus(offset, -share, line)) < slack ? q->line_toll : q->gap_toll;
}

static void relax(Search* s, int from, int to) {
  const Query* q = s->query;
  const Cell *a = s->cells + from, *b = s->cells + to;
  if (b->state != OPEN) return;
  const double length = norm(minus(b->point, a->point)), side = side_of(s, s->level);
  const double cramped = (q->roomy - lesser(a->clearance, b->clearance)) / (q->roomy - q->radius);
  const double cost = a->cost + travel(q, a->point, b->point) * (1 + q->cramped_cost * cramped);
  tests += 1;
  if (cost < b->cost - 1e-4 && is_clear(q, a, b, length)) reach_cell(s, to, from, NO_GAP, cost);
  int offsets = 0;
  EACH(i) offsets += a->corner[i] != b->corner[i];
  if (a->level == s->level && b->level == s->level && offsets == 1)
    push(s, a->cost + q->greed * to_go(s, a) + toll_at(q, a->point, 2 * side), from, to);
}

/* Relax every leaf under `index` that touches the cell `from`, splitting as it goes. */
static void relax_neighbours(Search* s, int from, int index) {
  Cell *node = s->cells + index;
  if (node->state == UNSEEN) classify(s, node);
  if (node->state != SPLIT) { relax(s, from, index); return; }
  const Cell* cell = s->cells + from;
  int touched = 255;
  static const int LOWER[3] = {0x55, 0x33, 0x0f};
  EACH(i) {
    const int middle = node->corner[i] + (1 << (node->level - 1));
    if (cell->corner[i] > middle) touched &= ~LOWER[i];
    if (cell->corner[i] + (1 << cell->level) < middle) touched &= LOWER[i];
  }
  tests += 1;
  for (int k = 0; k < 8; ++k) if (touched >> k & 1) relax_neighbours(s, from, node->children + k);
}

/* Two neighbours face the same surface unless there is room on the line between their nearest points. From
 * there, the middle of the nearest points on either side leads to where the opening is narrowest. */
static int find_pinch(Search* s, const Cell* a, const Cell* b) {
  Query* q = s->query;
  const double limit = 2 * (q->roomy + side_of(s, s->level));
  const Nearest first = nearest_point(&q->everything, a->point, limit);
  const Nearest second = nearest_point(&q->everything, b->point, limit);
  if (!first.box || !second.box || first.box == second.box) return 0;
  const Vec from = plus(a->point, -first.distance, first.normal), to = plus(b->point, -second.distance, second.normal);
  const int samples = (int)lesser(ceil(norm(minus(to, from)) / q->thin), 32);
  Pinch pinch = {0};
  double most = q->thin / 2;
  for (int k = 1; k < samples; ++k) {
    const Vec sample = between(from, to, (double)k / samples);
    const double room = nearest_point(&q->everything, sample, q->roomy).distance;
    if (room > most) most = room, pinch.center = sample;
  }
  if (most == q->thin / 2 || most >= q->roomy) return 0;
  for (int round = 0; round < 4; ++round) {
    const Nearest near = nearest_point(&q->everything, pinch.center, limit);
    if (!near.box) return 0;
    const Plane plane = plane_of(near);
    Walk walk = walk_along((Segment){pinch.center, 0, pinch.center, 0}, 2 * q->roomy);
    walk.planes = &plane, walk.plane_count = 1;
    const Nearest far = nearest_to(&q->everything, walk, NULL);
    const Vec here = plus(pinch.center, -near.distance, near.normal), there = plus(pinch.center, -far.distance, far.normal);
    pinch.width = norm(minus(here, there));
    if (!far.box || near.distance <= 0 || pinch.width < 2 * q->thin) return 0;
    pinch.center = between(here, there, 0.5), pinch.normal = scaled(1 / pinch.width, minus(here, there));
    if (round == 3 && dot(near.normal, far.normal) > -0.99) return 0;
  }
  if (pinch.width > 2 * q->radius + 0.01) return 0;
  /* Seen from the middle plane, the nearest point of the mouth lies square to its edges. */
  const Vec outside = plus(a->point, -dot(minus(a->point, pinch.center), pinch.normal), pinch.normal);
  const Vec inward = minus(pinch.center, outside), away = nearest_point(&q->solids, outside, limit).normal;
  const Vec square = minus(scaled(dot(away, pinch.normal), pinch.normal), away);
  pinch.direction = dot(square, inward) > 0.5 * norm(square) * norm(inward) ? square : inward;
  if (norm(pinch.direction) < 1e-6) return 0;
  pinch.direction = scaled(1 / norm(pinch.direction), pinch.direction);
  tests += s->pinch_count / 4;
  for (const Pinch* known = s->pinches; known < s->pinches + s->pinch_count; ++known)
    if (norm(minus(known->center, pinch.center)) < 2 * q->radius && fabs(dot(known->normal, pinch.normal)) > 0.9
        && dot(known->direction, pinch.direction) > 0.95 && fabs(dot(minus(known->center, pinch.center), pinch.normal)) < q->thin)
      return 0;
  if (s->pinch_count == MAX_PINCHES) return 0;
  q->pinch = s->pinches[s->pinch_count++] = pinch;
  return 1;
}

/* A point that is no leaf's own. Its neighbours are those of the smallest cell round it. */
static Cell loose_cell(const Search* s, Vec point) {
  const Query* q = s->query;
  Cell cell = {point, (float)nearest_point(&q->everything, point, q->roomy).distance, INFINITY, .state = OPEN};
  cell.level = (int8_t)s->level;
  EACH(i) {
    const double steps = clamp((point.v[i] - s->origin.v[i]) / q->finest, 0, (1 << s->cells[ROOT].level) - 1);
    cell.corner[i] = (int)steps >> s->level << s->level;
  }
  return cell;
}

static void begin_pass(Search* s, int level) {
  const Query* q = s->query;
  int top = level;
  EACH(i) while (top < 29 && side_of(s, top) < q->high.v[i] - q->low.v[i]) ++top;
  s->origin = q->low, s->level = level, s->count = GOAL + 1, s->heap_size = s->pinch_count = 0;
  s->cells[ROOT] = (Cell){.level = (int8_t)top, .cost = INFINITY};
  s->cells[START] = loose_cell(s, q->start), s->cells[GOAL] = loose_cell(s, q->goal);
  s->best = START, s->best_miss = INFINITY;
  reach_cell(s, START, START, NO_GAP, 0);
}

void search_free(Search* s) {
  if (s) free(s->cells), free(s->heap);
  free(s);
}

/* Null without memory. The cells are reserved at once, and take memory only as they are used. */
Search* search_new(Query* query) {
  Search* s = malloc(sizeof(Search));
  if (!s) return NULL;
  s->query = query, s->heap = NULL, s->heap_room = s->full = 0;
  if (!(s->cells = malloc(MAX_CELLS * sizeof(Cell)))) { search_free(s); return NULL; }
  begin_pass(s, (int)query->coarsest);
  return s;
}

static int advance(Search* s) {
  const Query* q = s->query;
  if (s->full) return OUT_OF_MEMORY;
  if (!s->heap_size) {
    if (s->level == 0) return NO_WAY;
    begin_pass(s, s->level - 1);
  }
  const Entry entry = pop(s);
  Cell* cell = s->cells + entry.cell;
  if (entry.partner) return find_pinch(s, cell, s->cells + entry.partner) ? (s->pinched_at = entry.cell, PINCHED) : RUNNING;
  if (cell->state == CLOSED) return RUNNING;
  cell->state = CLOSED;
  if (entry.cell == GOAL) return s->best = GOAL, FOUND;
  const double left = to_go(s, cell);
  if (left < s->best_miss) {
    const double miss = left + 2 * (q->stand_off - nearest_point(&q->solids, cell->point, q->stand_off).distance);
    if (miss < s->best_miss) s->best_miss = miss, s->best = entry.cell;
  }
  relax_neighbours(s, entry.cell, ROOT);
  if (entry.cell == START || left < 4 * side_of(s, cell->level)) relax(s, entry.cell, GOAL);
  return RUNNING;
}

/* Go on until there is something to say, or the query's work is spent. */
int search_run(Search* s) {
  int status = RUNNING;
  for (tests = 0; status == RUNNING && tests < s->query->work;) status = advance(s);
  s->query->work -= tests;
  return status;
}

/* After PINCHED: the vehicle can fly straight from `entry` to `exit`, for a toll and an `extra` cost. */
void search_add_gap(Search* s, const Vec* entry, const Vec* exit, int gap, double extra) {
  const Query* q = s->query;
  if (s->count + 2 > MAX_CELLS) return;
  Cell *from = s->cells + s->pinched_at, *first = s->cells + s->count;
  first[0] = loose_cell(s, *entry), first[1] = loose_cell(s, *exit);
  /* The mouth may be out of that cell's sight, but then seldom out of the sight of the way that led to it. */
  for (int tries = 0; !is_clear(q, from, first, norm(minus(*entry, from->point))); ++tries) {
    if (tries == 8) return;
    from = s->cells + from->parent;
  }
  first->state = CLOSED, first->parent = (int32_t)(from - s->cells), first->gap = NO_GAP;
  const double length = extra + norm(minus(*entry, from->point)) + norm(minus(*exit, *entry));
  s->count += 2;
  reach_cell(s, s->count - 1, s->count - 2, gap, from->cost + length + toll_at(q, between(*entry, *exit, 0.5), 2 * q->radius));
}

/* From the goal, or the best place so far, back to the start: each point, and the gap that led to it.
 * Returns how many there are, and writes no more than `room`. */
int64_t search_route(const Search* s, int64_t room, double (*out)[4]) {
  int64_t count = 0;
  for (int index = s->best;; index = s->cells[index].parent) {
    const Cell* cell = s->cells + index;
    if (count < room) memcpy(out[count], cell->point.v, sizeof(Vec)), out[count][3] = cell->gap;
    ++count;
    if (index == START) return count;
  }
}
