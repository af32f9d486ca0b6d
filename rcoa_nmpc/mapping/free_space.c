/* What has been seen to be free: the last views answer for themselves, and the grid keeps what was near. */

static void blocks_round(const Map* map, const double* point, double reach, int32_t* low, int32_t* high) {
  EACH(i) {
    low[i] = (int32_t)floor((point[i] - reach) / (SIDE * map->sizes.cell));
    high[i] = (int32_t)floor((point[i] + reach) / (SIDE * map->sizes.cell));
  }
}

#define EACH_KEY(key, low, high)                      \
  for (key[2] = low[2]; key[2] <= high[2]; ++key[2])   \
    for (key[1] = low[1]; key[1] <= high[1]; ++key[1]) \
      for (key[0] = low[0]; key[0] <= high[0]; ++key[0])

/* The cells of a layer whose centres the view shows empty. */
INLINE uint64_t empty_cells(const View* view, int is_camera, const float* corner, float cell, int z) {
  int32_t is_empty[SIDE * SIDE];
  for (int k = 0; k < SIDE * SIDE; ++k) {
    const float x = corner[0] + ((k & 7) + 0.5f) * cell, y = corner[1] + ((k >> 3) + 0.5f) * cell;
    is_empty[k] = is_seen_empty(view, project_offset(view, is_camera, x, y, corner[2] + (z + 0.5f) * cell));
  }
  uint64_t bits = 0;
  for (int k = 0; k < SIDE * SIDE; ++k) bits |= (uint64_t)is_empty[k] << k;
  return bits;
}

void remember_free(Map* map) {
  const View* view = latest_view(map);
  int32_t low[3], high[3], key[3];
  blocks_round(map, view->position, map->sizes.free_reach, low, high);
  EACH_KEY(key, low, high) {
    float centre[3], corner[3];
    block_offset(map, key, 0.5f, view->position, centre), block_offset(map, key, 0, view->position, corner);
    if (length(centre) > map->sizes.free_reach || !may_see(view, centre, 0.87f * SIDE * map->cell)) continue;
    uint64_t* known = masks_of(map, block_at(map, key))->free;
    for (int z = 0; z < SIDE; ++z)
      if (~known[z])
        known[z] |= view->is_camera ? empty_cells(view, 1, corner, map->cell, z)
                                    : empty_cells(view, 0, corner, map->cell, z);
  }
}

/* Marks the cells whose centres the ball holds. With all that it touches, a vehicle could creep from cell to cell
 * into space that nothing has seen. Those that are occupied stay so: in a slit, the ball is wider than the gap. */
void mark_flown(Map* map, const double* position) {
  int32_t low[3], high[3], key[3];
  EACH(i) map->vehicle[i] = position[i];
  const float radius = greater((float)map->sizes.radius, 0.87f * map->cell); /* it holds that of its own cell */
  blocks_round(map, position, radius, low, high);
  EACH_KEY(key, low, high) {
    float corner[3], squares[3][SIDE];
    block_offset(map, key, 0, position, corner);
    EACH(i) for (int k = 0; k < SIDE; ++k) squares[i][k] = square(corner[i] + (k + 0.5f) * map->cell);
    uint64_t* known = masks_of(map, block_at(map, key))->flown;
    for (int k = 0; k < SIDE * SIDE * SIDE; ++k)
      if (squares[0][k & 7] + squares[1][k >> 3 & 7] + squares[2][k >> 6] <= square(radius)) set(known, k);
  }
}

static int is_free(Map* map, const double* point, int or_flown) {
  int32_t cell[3], key[3];
  EACH(i) {
    const double place = point[i] / map->sizes.cell;
    if (!(fabs(place) < 2e9)) return 0;
    cell[i] = (int32_t)floor(place), key[i] = cell[i] >> 3;
  }
  const Block* block = find_block(map, key);
  const int index = index_of(cell);
  if (block && has(masks_of(map, block)->occupied, index)) {
    /* Its returns may fill only a corner of it. The rest is for the views to judge. */
    const Extent extent = extent_of(map, block->cells + rank(masks_of(map, block), index));
    int is_near = 1;
    EACH(i) {
      const float within = (float)(point[i] - key[i] * (SIDE * map->sizes.cell)), skin = map->cell / 2;
      is_near &= within > extent.low[i] - skin && within < extent.high[i] + skin;
    }
    if (is_near) return 0;
  } else if (block && (has(masks_of(map, block)->free, index) || (or_flown && has(masks_of(map, block)->flown, index)))) {
    return 1;
  }
  for (uint32_t age = 0; age < VIEWS && age < map->scan; ++age) {
    const View* view = map->views + (map->scan - age) % VIEWS;
    float offset[3];
    EACH(i) offset[i] = (float)(point[i] - view->position[i]);
    if (is_seen_empty(view, project_offset(view, view->is_camera, offset[0], offset[1], offset[2]))) return 1;
  }
  return 0;
}

void seen_free(Map* map, int64_t count, const double* points, int or_flown, uint8_t* out) {
  for (int64_t k = 0; k < count; ++k) out[k] = (uint8_t)is_free(map, points + 3 * k, or_flown);
}
