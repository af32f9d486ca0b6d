/* Returns make cells occupied, and move the faces of their boxes. */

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
    block->is_fresh |=
        !block->is_listed || centre < block->listed.low[i] - slack || centre > block->listed.high[i] + slack;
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
    EACH(i)
      moved = greater(moved, greater(patch->faces[i] - cell->faces[i],
                                     patch->faces[FACES / 2 + i] - cell->faces[FACES / 2 + i]));
    move_faces(cell, patch, noises);
  }
  cell->width = greater(patch->width, BETTER * cell->width), cell->is_supported |= patch->is_supported;
  cell->misses = 0, cell->scan = map->scan, cell->time = map->time;
  cell->returns = (uint8_t)lesser(cell->returns + patch->returns, CONFIRMED);
  const float x = fabsf(patch->ray[0]), y = fabsf(patch->ray[1]), z = fabsf(patch->ray[2]);
  block->is_imaged = (uint8_t)latest_view(map)->is_camera, block->ray_axis = z > greater(x, y) ? 2 : y > x;
  if (!is_occupied) (patch->is_supported ? occupy : confirm)(map, block, cell);
  /* Coarse boxes need not follow every small change at once. */
  else if (block->detail != COARSE || moved > map->cell / 2 || (map->scan + hash(key)) % 4 == 0)
    block->detail = OUTDATED;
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

/* A camera gives a smoothed point for each bin. A lidar's rays are too far apart for that: each return goes in,
 * drawn to within one deviation of its neighbours' mean. Returns from outside the stated view go in as they are. */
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
    /* At the rim, noise can be neither averaged nor cleared away later. An outlier agrees with few of its surface.
     */
    const int is_outlier = image->support[bin] >= BROAD && image->averaged[bin] < 5;
    if (noise > map->cell / 8 && (is_outlier || (noise > map->cell / 4 && is_at_rim(view, bin)))) continue;
    /* A noisy surface behind a stray may seem to support it, but not from opposite sides. */
    const int is_alone = noise > map->cell / 4 && image->averaged[bin] == 1;
    const float support = image->support[bin] + (image->sums[bin].count >= CONFIRMED ? SUPPORTED : 0);
    add_return(map, view, &origin, point, range, noise, is_alone ? lesser(support, 1) : support);
  }
  int unbinned = !view->is_camera;
  for (int k = 0; k < image->count && view->is_camera; ++k)
    unbinned |= (image->bins[k] < 0) & (image->nearness[k] > 0);
  for (int k = 0; unbinned && k < image->count; ++k) {
    const int bin = image->bins[k];
    const float nearness = image->nearness[k], *point = scan->points + 3 * image->step * k;
    if ((view->is_camera && bin >= 0) || nearness == 0 || nearness >= BLOCKED) continue;
    const int is_kept = bin >= 0 && fabsf(nearness - image->raw[bin]) < surface_gate(view, nearness);
    const float support = is_kept ? image->support[bin] + lesser(image->sums[bin].count - 1, SUPPORTED) : -1;
    float range = length(point), noise = depth_noise(view, 1 / nearness), scale = 1;
    if (is_kept && image->averaged[bin] >= 5) {
      const float mean = 1 / image->smooth[bin], drawn = clamp(range, mean - noise, mean + noise);
      if (fabsf(drawn - range) < SAME_SURFACE * noise) scale = drawn / range, noise *= 0.75f;
    }
    const float moved[3] = {scale * point[0], scale * point[1], scale * point[2]};
    add_return(map, view, &origin, moved, scale * range, noise, support);
  }
  fuse_patches(map);
}
