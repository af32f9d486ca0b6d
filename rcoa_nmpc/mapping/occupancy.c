/* Returns make cells occupied, and rays through them clear them. */

enum { CONFIRMED = 3 };       /* returns close together that are no strays; also the misses that clear a cell */
enum { STRAY_LIFE = 1500 };   /* ms for which a lone return waits for others */
static const float DIAGONAL = 0.70710678f;
static const float LEAST_NOISE = 0.002f; /* m; without it, a pose's jitter would only ever grow a box */
static const float BETTER = 0.7f;        /* a scan with this share of a cell's noise overrules it */

INLINE void along_faces(const float* p, float* out) {
  EACH(i) {
    out[i] = p[i];
    out[3 + 2 * i] = DIAGONAL * (p[i] + p[(i + 1) % 3]), out[4 + 2 * i] = DIAGONAL * (p[i] - p[(i + 1) % 3]);
  }
  for (int i = 0; i < FACES / 2; ++i) out[FACES / 2 + i] = -out[i];
}

INLINE int is_expired(const Map* map, const Cell* cell) {
  return map->time - cell->time + STRAY_LIFE > 2u * STRAY_LIFE;
}

/* Noise pushes the outermost of several returns outwards, by about this many deviations along the ray. */
INLINE float overshoot(int returns) { return lesser(0.35f * (31 - __builtin_clz((unsigned)returns)), 1.4f); }

/* A face goes out readily. It comes in only as far as noise explains, since the rest may be hidden. */
static void move_faces(Cell* cell, const Patch* patch, const float* noises) {
  float* faces = cell->faces;
  if (patch->noise < BETTER * cell->noise) {
    for (int i = 0; i < FACES; ++i) faces[i] = greater(patch->faces[i], faces[i] - 4 * cell->noise);
    cell->noise = patch->noise;
  } else if (BETTER * patch->noise > cell->noise) {
    for (int i = 0; i < FACES; ++i) faces[i] = greater(faces[i], patch->faces[i] - 4 * noises[i]);
  } else {
    const float inward = lesser(patch->returns, 16) / 64;
    for (int i = 0; i < FACES; ++i) {
      const float out = patch->faces[i] - faces[i], noise = noises[i] + LEAST_NOISE;
      faces[i] += out > 0 ? greater(out / 2, out - 2 * noise) : out > -5 * noise ? inward * out : 0;
    }
  }
}

static void occupy(Map* map, Block* block, const Cell* cell) {
  set(masks_of(map, block)->occupied, cell->index);
  const float slack = (float)map->sizes.radius;
  EACH(i) {
    const float centre = cell_centre(map, cell->index, i);
    block->is_fresh |= !block->is_listed || centre < block->listed.low[i] - slack || centre > block->listed.high[i] + slack;
  }
  block->detail = OUTDATED, map->is_far_stale |= block->is_listed;
}

/* Lone returns confirm each other, from scan to scan, if they are close together in a block. The reach is
 * greater upwards, since thin things mostly stand. */
static void confirm(Map* map, Block* block, const Cell* cell) {
  const Masks* masks = masks_of(map, block);
  const Cell* around[3 * 3 * 7];
  int low[3], high[3], count = 0, returns = 0;
  EACH(i) {
    const int at = coordinate(cell->index, i), reach = i == 2 ? 3 : 1;
    low[i] = at > reach ? at - reach : 0, high[i] = at + reach < SIDE ? at + reach : SIDE - 1;
  }
  for (int z = low[2]; z <= high[2]; ++z)
    for (uint64_t bits = masks->stored[z] & rectangle(low, high); bits; bits &= bits - 1) {
      const Cell* other = block->cells + rank(masks, 64 * z + __builtin_ctzll(bits));
      if (has(masks->occupied, other->index)) returns += 1;
      else if (!is_expired(map, other)) returns += other->returns, around[count++] = other;
    }
  while (returns >= CONFIRMED && count) occupy(map, block, around[--count]);
}

static void fuse(Map* map, Patch* patch) {
  const int32_t key[3] = {patch->cell[0] >> 3, patch->cell[1] >> 3, patch->cell[2] >> 3};
  const int index = index_of(patch->cell);
  Block* block = block_at(map, key);
  Masks* masks = masks_of(map, block);
  float noises[FACES], moved = 0;
  patch->noise /= patch->returns;
  along_faces(patch->ray, noises);
  for (int i = 0; i < FACES; ++i) noises[i] = fabsf(noises[i]) * patch->noise;
  for (int i = 0; i < FACES / 2 && patch->returns > 1; ++i) {
    float *high = patch->faces + i, *low = high + FACES / 2;
    const float inward = lesser(overshoot(patch->returns) * noises[i], (*high + *low) / 2);
    *high -= inward, *low -= inward;
  }
  const int is_stored = has(masks->stored, index), is_occupied = has(masks->occupied, index);
  Cell* cell = is_stored ? block->cells + rank(masks, index) : new_cell(map, block, index);
  if (!cell) return;
  if (!is_stored || (!is_occupied && is_expired(map, cell))) {
    *cell = (Cell){.noise = patch->noise, .index = (uint16_t)index};
    memcpy(cell->faces, patch->faces, sizeof cell->faces);
  } else {
    EACH(i) moved = greater(moved, greater(patch->faces[i] - cell->faces[i], patch->faces[FACES / 2 + i] - cell->faces[FACES / 2 + i]));
    move_faces(cell, patch, noises);
  }
  cell->width = greater(patch->width, BETTER * cell->width), cell->is_supported |= patch->is_supported;
  cell->misses = 0, cell->scan = map->scan, cell->time = map->time;
  cell->returns = (uint8_t)lesser(cell->returns + patch->returns, CONFIRMED);
  const float x = fabsf(patch->ray[0]), y = fabsf(patch->ray[1]), z = fabsf(patch->ray[2]);
  block->is_imaged = (uint8_t)latest_view(map)->is_camera, block->ray_axis = z > greater(x, y) ? 2 : y > x;
  if (!is_occupied) (patch->is_supported ? occupy : confirm)(map, block, cell);
  /* Coarse boxes need not follow every small change at once. */
  else if (block->detail != COARSE || moved > map->cell / 2 || (map->scan + hash(key)) % 4 == 0) block->detail = OUTDATED;
}

/* In stages, since each address comes from what the stage before fetched. It guesses that no slot collides. */
INLINE void prefetch_cells(Map* map, const Patch* patches, int count) {
  int32_t numbers[count];
  for (int k = 0; k < count; ++k) {
    const int32_t key[3] = {patches[k].cell[0] >> 3, patches[k].cell[1] >> 3, patches[k].cell[2] >> 3};
    numbers[k] = map->slots[hash(key) % SLOTS] - 1;
  }
  for (int k = 0; k < count; ++k)
    if (numbers[k] >= 0) prefetch(map->blocks + numbers[k], 128), prefetch(map->masks + numbers[k], sizeof(Masks));
  for (int k = 0; k < count; ++k)
    if (numbers[k] >= 0 && map->blocks[numbers[k]].cells)
      prefetch(map->blocks[numbers[k]].cells + rank(map->masks + numbers[k], index_of(patches[k].cell)), 3 * 64);
}

static void fuse_patches(Map* map) {
  enum { BATCH = 32 };
  for (int first = 0; first < map->patch_count; first += BATCH) {
    Patch* patches = map->patches + first;
    const int count = map->patch_count - first < BATCH ? map->patch_count - first : BATCH;
    prefetch_cells(map, patches, count);
    for (int k = 0; k < count; ++k) fuse(map, patches + k);
  }
  map->patch_count = 0;
  memset(map->patch_slots, 0, sizeof map->patch_slots);
}

/* The sensor's cell, and its place in that cell, in cells. Offsets from there are small enough for floats. */
typedef struct { int32_t cell[3]; float within[3]; } Origin;

/* `support` is the number of neighbouring bins on its surface, or -1 where that is not known. */
INLINE void add_return(Map* map, const View* view, const Origin* origin, const float* point, float range,
                       float noise, float support) {
  const float pitch = view->bin * range, thinnest = (float)map->sizes.thinnest;
  /* Where the rays are this dense, even the thinnest thing would have given a second return. */
  if (range > view->range || (support == 0 && pitch < 3 * thinnest)) return;
  float offset[3], within[3], faces[FACES];
  int32_t cell[3];
  to_world(view, point, offset);
  EACH(i) {
    const float place = origin->within[i] + offset[i] * (1 / map->cell), whole = floorf(place);
    cell[i] = origin->cell[i] + (int32_t)whole, within[i] = (place - whole - 0.5f) * map->cell;
  }
  along_faces(within, faces);
  if (map->patch_count == MAX_PATCHES) fuse_patches(map);
  uint16_t at = (uint16_t)hash(cell);
  while (map->patch_slots[at] && !is_same(map->patches[map->patch_slots[at] - 1].cell, cell)) ++at;
  if (!map->patch_slots[at]) {
    Patch* patch = map->patches + map->patch_count;
    map->patch_slots[at] = (uint16_t)++map->patch_count;
    for (int i = 0; i < FACES; ++i) patch->faces[i] = -map->cell;
    EACH(i) patch->cell[i] = cell[i], patch->ray[i] = offset[i] / range;
    patch->noise = 0, patch->width = thinnest, patch->returns = patch->is_supported = 0;
  }
  Patch* patch = map->patches + map->patch_slots[at] - 1;
  for (int i = 0; i < FACES; ++i) patch->faces[i] = greater(patch->faces[i], faces[i]);
  patch->noise += noise, patch->returns += 1, patch->is_supported |= support >= SUPPORTED;
  patch->width = greater(patch->width, support >= BROAD ? 3 * pitch : support >= WIDE ? pitch : 0);
}

INLINE int is_at_rim(const View* view, int bin) {
  const int column = bin % view->stride - PAD, row = bin / view->stride - PAD;
  return column < PAD || column >= view->columns - PAD || row < PAD || row >= view->rows - PAD;
}

/* A camera gives a smoothed point for each bin. A lidar's rays are too far apart for that, and go in as they are;
 * so do returns from outside the stated view. */
void insert_returns(Map* map, const Scan* scan) {
  const Image* image = &map->image;
  const View* view = latest_view(map);
  Origin origin;
  EACH(i) {
    const double place = view->position[i] / map->sizes.cell;
    origin.cell[i] = (int32_t)floor(place), origin.within[i] = (float)(place - floor(place));
  }
  for (int bin = first_bin(view); view->is_camera && bin < end_bin(view); ++bin) {
    if (!image->sums[bin].count || image->raw[bin] > BLOCKED / 2) continue;
    float point[3];
    bin_direction(image, view, bin, point);
    const float depth = 1 / image->smooth[bin], range = depth / point[0];
    EACH(i) point[i] *= range;
    const float noise = view->noise * depth * range / sqrtf(image->averaged[bin]);
    /* At the rim, noise can be neither averaged nor cleared away later. */
    if (noise > map->cell / 4 && is_at_rim(view, bin)) continue;
    add_return(map, view, &origin, point, range, noise, image->support[bin] + (image->sums[bin].count >= CONFIRMED ? SUPPORTED : 0));
  }
  int unbinned = !view->is_camera;
  for (int k = 0; k < image->count && view->is_camera; ++k) unbinned |= (image->bins[k] < 0) & (image->nearness[k] > 0);
  for (int k = 0; unbinned && k < image->count; ++k) {
    const int bin = image->bins[k];
    const float nearness = image->nearness[k], *point = scan->points + 3 * image->step * k;
    if ((view->is_camera && bin >= 0) || nearness == 0 || nearness >= BLOCKED) continue;
    const int is_kept = bin >= 0 && fabsf(nearness - image->raw[bin]) < surface_gate(view, nearness);
    const float support = is_kept ? image->support[bin] + lesser(image->sums[bin].count - 1, SUPPORTED) : -1;
    add_return(map, view, &origin, point, length(point), depth_noise(view, 1 / nearness), support);
  }
  fuse_patches(map);
}

/* Whether the bin's own ray went through the middle of the cell's box, which noise cannot have put there. */
static int is_pierced(Map* map, const View* view, int bin, const Cell* cell, const float* centre) {
  float direction[3], ray[3], along = 0;
  bin_direction(&map->image, view, bin, direction);
  to_world(view, direction, ray);
  EACH(i) along += ray[i] * centre[i];
  EACH(i) {
    const float half = (cell->faces[i] + cell->faces[FACES / 2 + i]) / 2 - 2 * cell->noise;
    if (fabsf(along * ray[i] - centre[i]) > greater(half, (float)map->sizes.thinnest / 2)) return 0;
  }
  return 1;
}

/* Weighs the latest view against an occupied cell that it did not hit. `centre` is from the sensor. A remnant
 * lies beside a wide cell that is being cleared, and so was most likely the edge of the same thing. */
INLINE int is_cleared(Map* map, const View* view, Cell* cell, const float* centre, Pixel pixel, int turns, int is_remnant) {
  const Image* image = &map->image;
  const int bin = bin_at(view, pixel.u, pixel.v);
  const float pitch = view->bin * pixel.range, stretch = pixel.range / pixel.depth;
  const float beyond = (image->closest[bin] - pixel.depth) * stretch;
  const float noise = depth_noise(view, pixel.depth) * stretch / (view->is_camera ? sqrtf(image->averaged[bin]) : 1);
  const float margin = 3 * noise + map->cell / 2 + (cell->width < pitch ? STEEPEST * pitch : 0);
  /* A camera's noisy cell gives way to an image that is as good and has the same surface elsewhere. */
  const int is_noisy = view->is_camera && cell->noise > lesser(map->cell / 4, 2 * noise + LEAST_NOISE) && BETTER * noise < cell->noise;
  if (beyond < margin) {
    if (beyond > -margin) cell->misses = 0;
    return is_noisy && beyond > -8 * cell->noise - 2 * noise && image->closest[bin] > (float)map->sizes.radius;
  }
  const float share = cell->width / (BETTER * pitch); /* 1 where some ray must have met it */
  if (is_noisy && ((share >= 1 && cell->noise > map->cell / 4) || beyond < margin + 5 * cell->noise)) return 1;
  const int has_ray = image->sums[bin].count > 0;
  if (share >= 1) cell->misses += lesser(turns, CONFIRMED - 1);
  else if (is_remnant) cell->misses += 1.5f * turns;
  else if (!cell->is_supported) cell->misses += 2 * share;
  else if (has_ray && is_pierced(map, view, bin, cell, centre)) cell->misses += 0.5f;
  else if (!has_ray || cell->width > 2 * (float)map->sizes.thinnest) cell->misses += square(square(share));
  return cell->misses >= CONFIRMED;
}

INLINE void clear_block(Map* map, const View* view, int is_camera, Block* block, int turns) {
  enum { MOST = SIDE * SIDE * SIDE };
  float corner[3], x[MOST], y[MOST], z[MOST], u[MOST], v[MOST], depth[MOST], range[MOST];
  Masks* masks = masks_of(map, block);
  const int count = block->count;
  uint64_t fading[SIDE] = {0}, any_fading = 0;
  block_offset(map, block->key, 0, view->position, corner);
  for (int k = 0; k < count; ++k) {
    const Cell* cell = block->cells + k;
    if (cell->misses >= 1 && cell->width > (float)map->sizes.thinnest) set(fading, cell->index), any_fading = 1;
    float centre[3];
    EACH(i) centre[i] = corner[i] + cell_centre(map, cell->index, i) + (cell->faces[i] - cell->faces[FACES / 2 + i]) / 2;
    x[k] = centre[0], y[k] = centre[1], z[k] = centre[2];
  }
  for (int k = 0; any_fading && k < 6; ++k) dilate(fading, k % 3);
  for (int k = count; k % 8; ++k) x[k] = y[k] = z[k] = 1;
  for (int first = 0; first < count; first += 8)
    for (int k = first; k < first + 8; ++k) {
      const Pixel pixel = project_offset(view, is_camera, x[k], y[k], z[k]);
      u[k] = pixel.u, v[k] = pixel.v, depth[k] = pixel.depth, range[k] = pixel.range;
    }
  block->count = 0;
  for (int k = 0; k < count; ++k) {
    Cell* cell = block->cells + k;
    const int is_occupied = has(masks->occupied, cell->index);
    const int is_tested = cell->scan != map->scan && is_in_view(u[k], v[k]) && range[k] < view->range && depth[k] > 1e-3f;
    if (is_occupied ? is_tested && is_cleared(map, view, cell, (float[]){x[k], y[k], z[k]}, (Pixel){u[k], v[k], depth[k], range[k]}, turns, has(fading, cell->index))
                    : is_expired(map, cell)) {
      unset(masks->stored, cell->index), unset(masks->occupied, cell->index);
      if (is_occupied) block->detail = OUTDATED, map->is_far_stale |= block->is_listed;
    } else if (block->count++ < k) {
      block->cells[block->count - 1] = *cell;
    }
  }
}

/* Farther blocks take turns. The order slips every eighth scan, or one of two sensors would never get some. */
void clear_seen_through(Map* map) {
  const View* view = latest_view(map);
  const uint32_t round = map->scan + (map->scan / 8 * 0x9e3779b9u >> 29);
  int count = 0;
  for (Block* block = map->blocks; block < map->blocks + map->block_count; ++block) {
    if (!block->count) continue;
    float centre[3];
    block_offset(map, block->key, 0.5f, view->position, centre);
    const float reaches = length(centre) / (float)map->sizes.middle_reach;
    const int turns = view->is_camera ? (reaches > 1 ? 2 : 1) : reaches > 2 ? 8 : reaches > 1 ? 4 : reaches > 0.5f ? 2 : 1;
    if (((uint32_t)(block - map->blocks) / 16 + round) & (turns - 1) || !may_see(view, centre, 0.87f * SIDE * map->cell)) continue;
    map->work[count].block = block, map->work[count++].how = turns;
  }
  for (int k = 0; k < count; ++k) {
    if (k + AHEAD < count) prefetch_block(map, map->work[k + AHEAD].block);
    if (view->is_camera) clear_block(map, view, 1, map->work[k].block, map->work[k].how);
    else clear_block(map, view, 0, map->work[k].block, map->work[k].how);
  }
}
