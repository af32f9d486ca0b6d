/* Rays through an occupied cell clear it. Cells are projected into the view; no ray is walked.
 *
 * The weights of a miss were tuned on a 2 cm pole and a person-sized box, 2 to 15 m from a lidar of 20,000 rays
 * and from a camera of 160 by 120.
 */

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
INLINE int is_cleared(Map* map, const View* view, Cell* cell, const float* centre, Pixel pixel, int turns,
                      int is_remnant) {
  const Image* image = &map->image;
  const int bin = bin_at(view, pixel.u, pixel.v);
  const float pitch = view->bin * pixel.range, stretch = pixel.range / pixel.depth;
  const float beyond = (image->closest[bin] - pixel.depth) * stretch;
  const float noise =
      depth_noise(view, pixel.depth) * stretch / (view->is_camera ? sqrtf(image->averaged[bin]) : 1);
  const float margin = 3 * noise + map->cell / 2 + (cell->width < pitch ? STEEPEST * pitch : 0);
  /* A camera's noisy cell gives way to an image that is as good and has the same surface elsewhere. */
  const int is_noisy = view->is_camera && cell->noise > lesser(map->cell / 4, 2 * noise + LEAST_NOISE) &&
                       BETTER * noise < cell->noise;
  if (beyond < margin) {
    /* Dense rays that all end just behind it show that it was an outlier of that surface. */
    if (pitch < map->cell / 2 && cell->width >= pitch && beyond > 2 * noise + 5 * LEAST_NOISE) cell->misses += 0.5f;
    else if (beyond > -margin) cell->misses = 0;
    const int is_explained =
        beyond > -8 * cell->noise - 2 * noise && image->closest[bin] > (float)map->sizes.radius;
    return (is_noisy && is_explained) || cell->misses >= CONFIRMED;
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
    EACH(i)
      centre[i] = corner[i] + cell_centre(map, cell->index, i) + (cell->faces[i] - cell->faces[FACES / 2 + i]) / 2;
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
    const int is_tested =
        cell->scan != map->scan && is_in_view(u[k], v[k]) && range[k] < view->range && depth[k] > 1e-3f;
    const float centre[3] = {x[k], y[k], z[k]};
    const Pixel pixel = {u[k], v[k], depth[k], range[k]};
    if (is_occupied ? is_tested && is_cleared(map, view, cell, centre, pixel, turns, has(fading, cell->index))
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
    const int turns = view->is_camera  ? (reaches > 1 ? 2 : 1)
                      : reaches > 2    ? 8
                      : reaches > 1    ? 4
                      : reaches > 0.5f ? 2
                                       : 1;
    if (((uint32_t)(block - map->blocks) / 16 + round) & (turns - 1) ||
        !may_see(view, centre, 0.87f * SIDE * map->cell))
      continue;
    map->work[count].block = block, map->work[count++].how = turns;
  }
  for (int k = 0; k < count; ++k) {
    if (k + AHEAD < count) prefetch_block(map, map->work[k + AHEAD].block);
    if (view->is_camera) clear_block(map, view, 1, map->work[k].block, map->work[k].how);
    else clear_block(map, view, 0, map->work[k].block, map->work[k].how);
  }
}
