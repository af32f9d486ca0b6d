/* The map's storage: a hash table of blocks, each of 8 by 8 by 8 cells, of which only those with returns exist.
 *
 * A mask has a word for each layer of a block, and in it the bit 8 y + x. native.py mirrors `Sizes`.
 */
enum { SIDE = 8, FACES = 18, VIEWS = 32, MAX_BLOCKS = 1 << 16, SLOTS = 2 * MAX_BLOCKS, MAX_PATCHES = 1 << 14 };
enum { AHEAD = 3 };   /* blocks that are fetched before their turn */
enum { RINGS = 512 }; /* steps of distance, by which blocks are dropped */
enum { MAX_BYTES = 48 << 20, TABLES = 3 }; /* the bytes are those of cells and boxes */

typedef struct {
  double radius, cell, thinnest, door;
  double free_reach, finest_reach, fine_reach, middle_reach, memory_reach;
} Sizes;

typedef struct {
  /* How far the returns reach from the cell's centre along x, y, z and the six diagonals x + y, x - y, y + z,
   * y - z, z + x and z - x; then against each of those. */
  float faces[FACES];
  float noise;   /* m: one standard deviation, of the best scan that hit it */
  float width;   /* m: the thing that was hit is at least this wide */
  float misses;  /* scans that have seen through it since, each counted by how sure it was */
  uint32_t scan; /* the last to hit it */
  uint32_t time; /* of that, in milliseconds that wrap round */
  uint16_t index;
  uint8_t returns, is_supported; /* whether any return had others beside it in its own scan */
} Cell;

typedef struct { float low[3], high[3]; } Extent; /* m from a block's corner */
typedef enum { OUTDATED, COARSE, FINE, FINEST } Detail;

typedef struct {
  int32_t key[3];
  uint16_t count, capacity, box_count, box_capacity;
  uint8_t detail;    /* of `boxes` */
  uint8_t is_level;  /* its boxes are one sparse, level sheet, such as far ground */
  uint8_t is_far;    /* from the anchor */
  uint8_t is_fresh;  /* it holds something that the far table lacks */
  uint8_t is_listed; /* in the far table, within `listed` */
  uint8_t is_imaged; /* last hit by a camera, whose rays ran mostly along `ray_axis` */
  uint8_t ray_axis;
  Extent listed;
  Cell* cells; /* in the order of their bits */
  Extent* boxes;
} Block;

typedef struct { uint64_t stored[SIDE], occupied[SIDE], free[SIDE], flown[SIDE]; } Masks; /* stored, not occupied: a stray? */

/* One scan's returns in one cell. */
typedef struct { float faces[FACES], ray[3], noise, width; int32_t cell[3], returns, is_supported; } Patch;

typedef struct { Extent extent; int32_t key[3]; } Row;
typedef struct { Row* rows; int64_t count, capacity; } Table;

typedef struct {
  Sizes sizes;
  float cell;
  int is_out_of_memory;
  uint32_t scan, time;
  double vehicle[3];
  int64_t bytes;
  int block_count, patch_count;
  Block blocks[MAX_BLOCKS];
  Masks masks[MAX_BLOCKS];
  struct { Block* block; int how; } work[MAX_BLOCKS]; /* chosen first, so that they can be fetched ahead */
  int32_t slots[SLOTS]; /* one more than a block's number, or 0 */
  Patch patches[MAX_PATCHES];
  uint16_t patch_slots[4 * MAX_PATCHES];
  Image image;
  View views[VIEWS]; /* a ring */
  Table tables[TABLES], draft;
  double anchor[3];  /* where the vehicle was when the far table was made */
  uint32_t far_scan; /* and the scan; 0 to have it made again */
  int is_far_stale;
} Map;

INLINE View* latest_view(Map* map) { return map->views + map->scan % VIEWS; }
INLINE Masks* masks_of(Map* map, const Block* block) { return map->masks + (block - map->blocks); }
INLINE int has(const uint64_t* mask, int index) { return mask[index >> 6] >> (index & 63) & 1; }
INLINE void set(uint64_t* mask, int index) { mask[index >> 6] |= 1ull << (index & 63); }
INLINE void unset(uint64_t* mask, int index) { mask[index >> 6] &= ~(1ull << (index & 63)); }
INLINE int coordinate(int index, int axis) { return index >> 3 * axis & 7; }
INLINE int index_of(const int32_t* cell) { return (cell[0] & 7) | (cell[1] & 7) << 3 | (cell[2] & 7) << 6; }
INLINE int is_same(const int32_t* a, const int32_t* b) { return a[0] == b[0] && a[1] == b[1] && a[2] == b[2]; }
INLINE float cell_centre(const Map* map, int index, int axis) {
  return (coordinate(index, axis) + 0.5f) * map->cell;
}

INLINE uint32_t hash(const int32_t* key) {
  const uint64_t mixed = (uint32_t)key[0] * 0x9e3779b97f4a7c15ull + (uint32_t)key[1] * 0xc2b2ae3d27d4eb4full +
                         (uint32_t)key[2] * 0x165667b19e3779f9ull;
  return (uint32_t)(mixed >> 40);
}

/* How many stored cells come before this one. */
INLINE int rank(const Masks* masks, int index) {
  int before = __builtin_popcountll(masks->stored[index >> 6] & ((1ull << (index & 63)) - 1));
  for (int z = 0; z < SIDE; ++z) before += z < index >> 6 ? __builtin_popcountll(masks->stored[z]) : 0;
  return before;
}

/* The bits of a layer from `low` to `high` in x and y, both included. */
INLINE uint64_t rectangle(const int* low, const int* high) {
  const uint64_t row = (0xffu >> (7 - high[0])) & (0xffu << low[0]);
  return row * 0x0101010101010101ull & (~0ull >> 8 * (7 - high[1])) & (~0ull << 8 * low[1]);
}

/* Adds the cells on either side along an axis. */
INLINE void dilate(uint64_t* mask, int axis) {
  const uint64_t edge = 0x0101010101010101ull;
  uint64_t below = 0;
  for (int z = 0; z < SIDE; ++z) {
    const uint64_t bits = mask[z], above = z + 1 < SIDE ? mask[z + 1] : 0;
    mask[z] |= axis == 0   ? (bits << 1 & ~edge) | (bits & ~edge) >> 1
               : axis == 1 ? bits << 8 | bits >> 8
                           : below | above;
    below = bits;
  }
}

/* From a point to a block's corner, or with `share` 0.5 to its centre. */
INLINE void block_offset(const Map* map, const int32_t* key, float share, const double* point, float* offset) {
  EACH(i) offset[i] = (float)((key[i] + (double)share) * SIDE * map->sizes.cell - point[i]);
}

INLINE float block_distance(const Map* map, const int32_t* key, const double* point) {
  float gap[3];
  block_offset(map, key, 0.5f, point, gap);
  EACH(i) gap[i] = greater(fabsf(gap[i]) - SIDE / 2 * map->cell, 0);
  return length(gap);
}

INLINE uint8_t is_far(const Map* map, const Block* block) {
  return block_distance(map, block->key, map->anchor) > map->sizes.middle_reach;
}

INLINE int32_t* slot_of(Map* map, const int32_t* key) {
  uint32_t at = hash(key) % SLOTS;
  while (map->slots[at] && !is_same(map->blocks[map->slots[at] - 1].key, key)) at = (at + 1) % SLOTS;
  return map->slots + at;
}

INLINE Block* find_block(Map* map, const int32_t* key) {
  const int32_t number = *slot_of(map, key);
  return number ? map->blocks + number - 1 : NULL;
}

/* The map is far larger than a processor's cache, and waiting for memory is most of what it costs. */
INLINE void prefetch(const void* memory, size_t bytes) {
  for (size_t at = 0; at < bytes; at += 64) __builtin_prefetch((const char*)memory + at);
}

INLINE void prefetch_block(Map* map, const Block* block) {
  prefetch(masks_of(map, block), 2 * SIDE * sizeof(uint64_t)),
      prefetch(block->boxes, block->box_count * sizeof(Extent));
  prefetch(block->cells, (block->count < 48 ? block->count : 48) * sizeof(Cell));
}

static void release(Map* map, Block* block) {
  map->bytes -= block->capacity * sizeof(Cell) + block->box_capacity * sizeof(Extent);
  free(block->cells), free(block->boxes);
}

/* Drops the blocks beyond the memory's reach, and then the farthest until an eighth of the room is spare. */
static void forget_farthest(Map* map) {
  int64_t blocks[RINGS + 1] = {0}, bytes[RINGS + 1] = {0};
  const float per_metre = RINGS / (float)map->sizes.memory_reach;
  for (const Block* block = map->blocks; block < map->blocks + map->block_count; ++block) {
    const int ring = (int)lesser(block_distance(map, block->key, map->vehicle) * per_metre, RINGS);
    ++blocks[ring], bytes[ring] += block->capacity * sizeof(Cell) + block->box_capacity * sizeof(Extent);
  }
  int rings = 0, kept = 0;
  for (; rings < RINGS && blocks[rings] < MAX_BLOCKS / 8 * 7 && bytes[rings] < MAX_BYTES / 8 * 7; ++rings)
    blocks[rings + 1] += blocks[rings], bytes[rings + 1] += bytes[rings];
  if (rings == RINGS && blocks[RINGS] == blocks[RINGS - 1]) return;
  memset(map->slots, 0, sizeof map->slots);
  for (int k = 0; k < map->block_count; ++k) {
    Block* block = map->blocks + k;
    if (block_distance(map, block->key, map->vehicle) * per_metre >= rings) {
      map->is_far_stale |= block->is_listed;
      release(map, block);
      continue;
    }
    if (kept < k) map->blocks[kept] = *block, map->masks[kept] = map->masks[k];
    *slot_of(map, map->blocks[kept].key) = kept + 1, ++kept;
  }
  map->block_count = kept;
}

/* Makes it if need be. That may move every other block. */
static Block* block_at(Map* map, const int32_t* key) {
  Block* block = find_block(map, key);
  if (block) return block;
  for (int64_t before = -1; map->block_count == MAX_BLOCKS || (map->bytes > MAX_BYTES && map->bytes != before);)
    before = map->bytes, forget_farthest(map);
  block = map->blocks + map->block_count;
  *block = (Block){.key = {key[0], key[1], key[2]}}, *masks_of(map, block) = (Masks){0};
  block->is_far = is_far(map, block), *slot_of(map, key) = ++map->block_count;
  return block;
}

/* Null, with the old memory untouched, if there is none to be had. */
static void* resized(Map* map, void* memory, uint16_t* capacity, int wanted, size_t size) {
  void* moved = realloc(memory, wanted * size);
  if (moved) map->bytes += (wanted - *capacity) * (int64_t)size, *capacity = (uint16_t)wanted;
  else map->is_out_of_memory = 1;
  return moved;
}

static Cell* new_cell(Map* map, Block* block, int index) {
  if (block->count == block->capacity) {
    Cell* cells = resized(map, block->cells, &block->capacity, block->count * 3 / 2 + 2, sizeof(Cell));
    if (!cells) return NULL;
    block->cells = cells;
  }
  Cell* cell = block->cells + rank(masks_of(map, block), index);
  memmove(cell + 1, cell, (block->cells + block->count++ - cell) * sizeof(Cell));
  set(masks_of(map, block)->stored, index);
  return cell;
}

INLINE Extent extent_of(const Map* map, const Cell* cell) {
  Extent extent;
  EACH(i) {
    const float centre = cell_centre(map, cell->index, i), high = cell->faces[i], low = -cell->faces[FACES / 2 + i];
    extent.low[i] = centre + lesser(low, high), extent.high[i] = centre + greater(low, high);
  }
  return extent;
}

Map* map_new(const Sizes* sizes) {
  Map* map = calloc(1, sizeof(Map));
  if (map) map->sizes = *sizes, map->cell = (float)sizes->cell;
  return map;
}

void map_free(Map* map) {
  for (int k = 0; k < map->block_count; ++k) release(map, map->blocks + k);
  for (int k = 0; k < TABLES; ++k) free(map->tables[k].rows);
  free(map->draft.rows), free(map);
}

/* Bytes in use, or -1 once an allocation has failed. */
int64_t map_bytes(const Map* map) {
  int64_t rows = map->draft.capacity;
  for (int k = 0; k < TABLES; ++k) rows += map->tables[k].capacity;
  return map->is_out_of_memory ? -1 : (int64_t)(sizeof(Map) + rows * sizeof(Row)) + map->bytes;
}

/* Writes the middle of each occupied cell's returns, if `out` is given, and counts them. */
int64_t occupied_points(Map* map, double* out) {
  int64_t count = 0;
  for (const Block* block = map->blocks; block < map->blocks + map->block_count; ++block)
    for (int k = 0; k < block->count; ++k) {
      if (!has(masks_of(map, block)->occupied, block->cells[k].index)) continue;
      if (out) {
        const Extent extent = extent_of(map, block->cells + k);
        EACH(i)
          out[3 * count + i] = block->key[i] * (SIDE * map->sizes.cell) + (extent.low[i] + extent.high[i]) / 2;
      }
      ++count;
    }
  return count;
}

/* Makes the scan the latest view. Its `spacing` and `noise` come back as measured. */
void take_scan(Map* map, Scan* scan) {
  ++map->scan, map->time = (uint32_t)(int64_t)(1000 * scan->time);
  EACH(i) map->vehicle[i] = scan->vehicle[i];
  Image* image = &map->image;
  View* view = latest_view(map);
  /* A rotor's tip is on the ball itself, so noise and a late pose put half of its returns outside. */
  project_returns(image, view, scan, (float)(1.1 * map->sizes.radius + (scan->is_camera ? 0 : 3 * scan->noise)));
  scan->spacing = ray_spacing(image, view, (float)scan->spacing);
  assign_bins(image, view, BIN * (float)scan->spacing);
  view->noise = range_noise(image, view, scan->points, (float)scan->noise);
  scan->noise = view->noise;
  fill_bins(image, view);
  smooth_bins(image, view);
  find_empty_depths(image, view, (int)scan->no_return_is_free);
  if (map->scan % 64 == 0 || map->bytes > MAX_BYTES) forget_farthest(map);
}
