/* Occupied cells as tables of boxes: near the vehicle, in the middle distance and far off. */

enum { NEAR, MIDDLE, FAR };
enum { SLICES = 4, MOST_PIECES = SLICES * SIDE * SIDE * SIDE, ROW_SIZE = 18 };
/* Tuned on the benchmark's forest: the far table is then made in about one scan of five. */
enum { MOST_ROWS = 18500, LEAST_FAR_ROWS = 8000, MOST_FAR_ROWS = 15000, MOST_FRESH_ROWS = 1500, FAR_SCANS = 8 };

/* `slack` is how far each face stands out from that of a box which was merged into it. */
typedef struct { Extent extent, slack; float noise; int index, slice; } Piece;

INLINE Extent joined(Extent a, Extent b) {
  EACH(i) a.low[i] = lesser(a.low[i], b.low[i]), a.high[i] = greater(a.high[i], b.high[i]);
  return a;
}
static const Extent NO_EXTENT = {{INFINITY, INFINITY, INFINITY}, {-INFINITY, -INFINITY, -INFINITY}};

/* A slanted surface leaves corners of its box empty. Slices, cut to the diagonal faces, follow it more closely. */
static int slice_cell(const Map* map, const Cell* cell, float tolerance, Piece* out) {
  const float *high = cell->faces, *low = cell->faces + FACES / 2;
  float deepest = 0;
  int a = 0;
  EACH(i) {
    const int j = (i + 1) % 3;
    const float sums =
        greater(DIAGONAL * (high[i] + high[j]) - high[3 + 2 * i], DIAGONAL * (low[i] + low[j]) - low[3 + 2 * i]);
    const float differences =
        greater(DIAGONAL * (high[i] + low[j]) - high[4 + 2 * i], DIAGONAL * (low[i] + high[j]) - low[4 + 2 * i]);
    if (greater(sums, differences) > deepest) deepest = greater(sums, differences), a = i;
  }
  const Piece whole = {.extent = extent_of(map, cell), .noise = cell->noise, .index = cell->index};
  if (deepest <= tolerance + 2 * cell->noise) return *out = whole, 1;
  const int b = (a + 1) % 3, count = deepest > 2 * tolerance ? SLICES : SLICES / 2;
  const float step = (whole.extent.high[a] - whole.extent.low[a]) / count;
  for (int k = 0; k < count; ++k) {
    Extent* extent = &(out[k] = whole, out + k)->extent;
    out[k].slice = k, extent->low[a] += k * step, extent->high[a] = extent->low[a] + step;
    const float from = extent->low[a] - cell_centre(map, cell->index, a), to = from + step;
    const float top = lesser(high[3 + 2 * a] / DIAGONAL - from, low[4 + 2 * a] / DIAGONAL + to);
    const float bottom = greater(-low[3 + 2 * a] / DIAGONAL - to, from - high[4 + 2 * a] / DIAGONAL);
    const float centre = cell_centre(map, cell->index, b);
    extent->low[b] = clamp(centre + lesser(bottom, top), whole.extent.low[b], whole.extent.high[b]);
    extent->high[b] = clamp(centre + greater(bottom, top), whole.extent.low[b], whole.extent.high[b]);
  }
  return count;
}

INLINE int absorb(Piece* into, const Piece* piece, int axis, float tolerance, float gap) {
  if (piece->extent.low[axis] - into->extent.high[axis] > gap) return 0;
  const Extent both = joined(into->extent, piece->extent);
  const float noise = lesser(into->noise, piece->noise);
  Extent slack;
  EACH(i) {
    slack.low[i] =
        greater(into->slack.low[i] + into->extent.low[i], piece->slack.low[i] + piece->extent.low[i]) - both.low[i];
    slack.high[i] = both.high[i] - lesser(into->extent.high[i] - into->slack.high[i],
                                          piece->extent.high[i] - piece->slack.high[i]);
    if (i != axis && greater(slack.low[i], slack.high[i]) > tolerance + 2 * noise) return 0;
  }
  slack.low[axis] = into->slack.low[axis], slack.high[axis] = piece->slack.high[axis];
  into->extent = both, into->slack = slack, into->noise = noise;
  return 1;
}

/* Joins pieces that follow each other along an axis, where their cross-sections agree. */
INLINE int merge_along(Piece* pieces, int count, int axis, float tolerance, float gap) {
  int16_t last[SLICES][SIDE * SIDE] = {{0}};
  int kept = 0;
  for (const Piece* piece = pieces; piece < pieces + count; ++piece) {
    int16_t* open = last[piece->slice] + SIDE * coordinate(piece->index, (axis + 1) % 3) +
                    coordinate(piece->index, (axis + 2) % 3);
    if (!*open || !absorb(pieces + *open - 1, piece, axis, tolerance, gap))
      pieces[kept] = *piece, *open = (int16_t)++kept;
  }
  return kept;
}

static int fine_boxes(Map* map, const Block* block, Detail detail, Extent* out) {
  Piece pieces[MOST_PIECES];
  const float tolerance = map->cell / (detail == FINEST ? 8 : 3), gap = map->cell * (detail == FINEST ? 0.5f : 1);
  int count = 0;
  for (const Cell* cell = block->cells; cell < block->cells + block->count; ++cell) {
    if (!has(masks_of(map, block)->occupied, cell->index)) continue;
    if (detail == FINEST) count += slice_cell(map, cell, tolerance, pieces + count);
    else pieces[count++] = (Piece){.extent = extent_of(map, cell), .noise = cell->noise, .index = cell->index};
  }
  count = merge_along(pieces, count, 2, tolerance, gap);
  count = merge_along(pieces, count, 0, tolerance, gap);
  count = merge_along(pieces, count, 1, tolerance, gap);
  for (int k = 0; k < count; ++k) out[k] = pieces[k].extent;
  return count;
}

/* Whether the cells are scattered over a layer or two. With a whole row, they may be the rim of a hatch. */
static int is_sparse_sheet(const uint64_t* occupied) {
  uint64_t all = 0;
  unsigned layers = 0;
  for (int z = 0; z < SIDE; ++z) all |= occupied[z], layers |= (occupied[z] != 0) << z;
  uint64_t columns = 0xff, rows = 0x0101010101010101ull;
  for (int k = 0; k < SIDE; ++k) columns &= all >> 8 * k, rows &= all >> k;
  return layers && layers >> __builtin_ctz(layers) <= 3 && !(columns && rows);
}

INLINE int is_within(const uint64_t* allowed, const int* low, const int* high) {
  uint64_t all = ~0ull;
  for (int z = low[2]; z <= high[2]; ++z) all &= allowed[z];
  return !(rectangle(low, high) & ~all);
}

static float mean_noise(const Block* block) {
  float sum = 0;
  for (int k = 0; k < block->count; ++k) sum += block->cells[k].noise;
  return sum / block->count;
}

/* Where a coarse box may reach. A camera leaves no holes across its rays, so a gap there is real and stays. A
 * lidar's are bridged by a cell, though not sideways if that could shut a door to this vehicle. */
static void allowed_cells(Map* map, const Block* block, uint64_t* allowed) {
  uint64_t sideways[SIDE];
  for (int z = 0; z < SIDE; ++z) allowed[z] = sideways[z] = masks_of(map, block)->occupied[z];
  if (block->is_imaged) {
    for (int k = (int)lesser(1 + 2 * mean_noise(block) / map->cell, 3); k; --k) dilate(allowed, block->ray_axis);
    return;
  }
  if (map->sizes.door - 5 * map->sizes.cell > 2 * map->sizes.radius) dilate(allowed, 0), dilate(sideways, 1);
  for (int z = 0; z < SIDE; ++z) allowed[z] |= sideways[z];
  dilate(allowed, 2);
}

/* Grows boxes greedily through the allowed cells, and then draws each tight round its returns. */
static int coarse_boxes(Map* map, Block* block, Extent* out) {
  const Masks* masks = masks_of(map, block);
  uint64_t left[SIDE], allowed[SIDE];
  memcpy(left, masks->occupied, sizeof left);
  block->is_level = (uint8_t)is_sparse_sheet(left);
  if (!block->is_level) allowed_cells(map, block, allowed);
  int count = 0;
  for (int first = 0; first < SIDE; ++first)
    while (left[first]) {
      int low[3], high[3];
      EACH(i) low[i] = high[i] = block->is_level ? 0 : coordinate(64 * first + __builtin_ctzll(left[first]), i);
      EACH(i) if (block->is_level) high[i] = SIDE - 1;
      for (unsigned growing = block->is_level ? 0 : 31; growing;)
        for (int side = 0; side < 5; ++side) {
          if (!(growing >> side & 1)) continue;
          int* face = side < 3 ? high + side : low + side - 3;
          const int step = side < 3 ? 1 : -1;
          *face += step;
          if (*face < 0 || *face >= SIDE || !is_within(allowed, low, high)) *face -= step, growing &= ~(1u << side);
        }
      Extent extent = NO_EXTENT;
      for (int z = low[2]; z <= high[2]; left[z++] &= ~rectangle(low, high)) {
        const Cell* layer = left[z] ? block->cells + rank(masks, 64 * z) : NULL;
        for (uint64_t bits = left[z] & rectangle(low, high); bits; bits &= bits - 1)
          extent =
              joined(extent, extent_of(map, layer + __builtin_popcountll(masks->stored[z] & ((bits & -bits) - 1))));
      }
      out[count++] = extent;
    }
  return count;
}

static void update_boxes(Map* map, Block* block, Detail detail) {
  if (block->detail == detail) return;
  Extent boxes[MOST_PIECES];
  const int is_coarse =
      detail == COARSE || (detail == FINE && block->is_imaged && mean_noise(block) > map->cell / 5);
  const int count = is_coarse ? coarse_boxes(map, block, boxes) : fine_boxes(map, block, detail, boxes);
  if (count > block->box_capacity || 4 * count + 4 < block->box_capacity) {
    Extent* room = resized(map, block->boxes, &block->box_capacity, count + count / 2 + 1, sizeof(Extent));
    if (!room) return;
    block->boxes = room;
  }
  if (count) memcpy(block->boxes, boxes, count * sizeof(Extent));
  block->box_count = (uint16_t)count, block->detail = (uint8_t)detail;
}

static void list_boxes(Map* map, const Block* block) {
  Table* draft = &map->draft;
  if (draft->count + block->box_count > draft->capacity) {
    const int64_t capacity = 2 * draft->count + MOST_PIECES;
    Row* rows = realloc(draft->rows, capacity * sizeof(Row));
    if (!rows) return (void)(map->is_out_of_memory = 1);
    draft->rows = rows, draft->capacity = capacity;
  }
  for (int k = 0; k < block->box_count; ++k)
    draft->rows[draft->count++] = (Row){block->boxes[k], {block->key[0], block->key[1], block->key[2]}};
}

/* Makes the draft a table, and gives that table's bit if it differs from before. */
static int publish(Map* map, int which) {
  const Table before = map->tables[which], draft = map->draft;
  map->draft.count = 0;
  if (before.count == draft.count && (!draft.count || !memcmp(before.rows, draft.rows, draft.count * sizeof(Row))))
    return 0;
  map->tables[which] = draft, map->draft = before, map->draft.count = 0;
  return 1 << which;
}

/* Brings the boxes of the first `count` blocks of `work` up to date, and counts them. */
static int update_work(Map* map, int count) {
  int rows = 0;
  for (int k = 0; k < count; ++k) {
    if (k + AHEAD < count) {
      const Block* next = map->work[k + AHEAD].block;
      if (next->detail != map->work[k + AHEAD].how) prefetch_block(map, next);
      else prefetch(next->boxes, next->box_count * sizeof(Extent));
    }
    update_boxes(map, map->work[k].block, (Detail)map->work[k].how);
    rows += map->work[k].block->box_count;
  }
  return rows;
}

INLINE int far_ring(const Map* map, const Block* block) {
  const float distance = block_distance(map, block->key, map->anchor) / (float)map->sizes.memory_reach;
  return (int)lesser(distance * (block->is_level ? RINGS : RINGS / 4), RINGS - 1);
}

/* If there are too many rows, the farthest are left out, and scattered ground before the rest. */
static int make_far_table(Map* map) {
  int rows[RINGS + 1] = {0}, rings = 0, count = 0;
  EACH(i) map->anchor[i] = map->vehicle[i];
  for (Block* block = map->blocks; block < map->blocks + map->block_count; ++block) {
    block->is_fresh = 0, block->is_listed = 0, block->is_far = is_far(map, block);
    if (block->count && block->is_far) map->work[count].block = block, map->work[count++].how = COARSE;
  }
  update_work(map, count);
  for (int k = 0; k < count; ++k) rows[far_ring(map, map->work[k].block)] += map->work[k].block->box_count;
  const float room = greater(MOST_ROWS - map->tables[NEAR].count - map->tables[MIDDLE].count, LEAST_FAR_ROWS);
  for (; rings < RINGS && rows[rings] <= lesser(room, MOST_FAR_ROWS); ++rings) rows[rings + 1] += rows[rings];
  for (int k = 0; k < count; ++k) {
    Block* block = map->work[k].block;
    if (far_ring(map, block) >= rings) continue;
    list_boxes(map, block);
    block->is_listed = 1, block->listed = NO_EXTENT;
    for (int i = 0; i < block->box_count; ++i) block->listed = joined(block->listed, block->boxes[i]);
  }
  map->far_scan = map->scan, map->is_far_stale = 0;
  return publish(map, FAR);
}

/* The blocks of the near and the middle table, as `work`. The far table is made only now and then; until it is,
 * the middle one carries what is new out there. Gives the number of such rows in `fresh`. */
static int update_close_blocks(Map* map, int* fresh) {
  int count = 0;
  for (Block* block = map->blocks; block < map->blocks + map->block_count; ++block) {
    if (!block->count || (block->is_far && !block->is_fresh)) continue;
    const float distance = block_distance(map, block->key, map->vehicle);
    map->work[count].block = block;
    map->work[count++].how = distance < map->sizes.finest_reach ? FINEST
                             : distance < map->sizes.fine_reach ? FINE
                                                                : COARSE;
  }
  update_work(map, count);
  *fresh = 0;
  for (int k = 0; k < count; ++k) *fresh += map->work[k].block->is_far ? map->work[k].block->box_count : 0;
  return count;
}

static int is_far_table_due(const Map* map) {
  float moved[3];
  EACH(i) moved[i] = (float)(map->vehicle[i] - map->anchor[i]);
  return !map->far_scan || length(moved) > map->sizes.middle_reach - map->sizes.fine_reach ||
         (map->is_far_stale && map->scan - map->far_scan >= FAR_SCANS);
}

/* Gives a bit for each table that has changed, and the number of rows of each. */
int update_tables(Map* map, int64_t* counts) {
  int changed = is_far_table_due(map) ? make_far_table(map) : 0, fresh;
  int count = update_close_blocks(map, &fresh);
  if (fresh > MOST_FRESH_ROWS) changed |= make_far_table(map), count = update_close_blocks(map, &fresh);
  for (int which = NEAR; which <= MIDDLE; ++which) {
    for (int k = 0; k < count; ++k)
      if ((map->work[k].how == COARSE) == (which == MIDDLE)) list_boxes(map, map->work[k].block);
    changed |= publish(map, which);
  }
  for (int k = 0; k < TABLES; ++k) counts[k] = map->tables[k].count;
  return changed;
}

/* As rows of `BOX`. */
void write_table(const Map* map, int which, double* out) {
  const Table* table = map->tables + which;
  for (int64_t k = 0; k < table->count; ++k, out += ROW_SIZE) {
    const Extent* extent = &table->rows[k].extent;
    memset(out, 0, ROW_SIZE * sizeof(double));
    EACH(i) {
      out[i] = table->rows[k].key[i] * (SIDE * map->sizes.cell) + (extent->low[i] + extent->high[i]) / 2;
      out[3 + i] = greater((extent->high[i] - extent->low[i]) / 2, LEAST_NOISE), out[6 + 4 * i] = 1;
    }
  }
}
