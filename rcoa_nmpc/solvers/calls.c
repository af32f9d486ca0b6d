/* Work on arrays that were bound beforehand. Each function takes one job, which calls.py lays out. */

int lanes(void) { return FLOATS; } /* of packed items */

/* Choose the items of a grid that have a direction: three numbers that are not all zero. */
typedef struct { Choice* choice; const char* address; int64_t strides[2]; } Chooser;

void choose(const Chooser* job) {
  const Choice grid = *job->choice;
  int32_t count = 0, *place = grid.places;
  for (int32_t i = 0; i < grid.counts[0]; ++i)
    for (int32_t j = 0; j < grid.counts[1]; ++j) {
      const double* numbers = (const double*)(job->address + i * job->strides[0] + j * job->strides[1]);
      const int wanted = fabs(numbers[0]) + fabs(numbers[1]) + fabs(numbers[2]) != 0;
      grid.is[count] = i, grid.js[count] = j, *place++ = wanted ? count : -1, count += wanted;
    }
  for (job->choice->count = count; count % FLOATS; ++count) grid.is[count] = grid.is[count - 1], grid.js[count] = grid.js[count - 1];
}

/* Each row of `out` becomes a weighted sum of other rows, two at a time. */
typedef struct { double* out; const double* sources[2]; double weights[2]; int64_t adds; } Pair;
typedef struct { int64_t width, count; Pair pairs[]; } Product;

void product(const Product* job) {
  for (const Pair* pair = job->pairs; pair < job->pairs + job->count; ++pair) {
    const Pair p = *pair;
    int64_t at = 0;
    for (; at + LANES <= job->width; at += LANES) {
      const Pack sum = p.weights[0] * PACK(p.sources[0] + at, 0) + p.weights[1] * PACK(p.sources[1] + at, 0);
      PACK(p.out + at, 0) = p.adds ? sum + PACK(p.out + at, 0) : sum;
    }
    UP_TO(k, job->width - at, LANES - 1) {
      const double sum = p.weights[0] * p.sources[0][at + k] + p.weights[1] * p.sources[1][at + k];
      p.out[at + k] = p.adds ? sum + p.out[at + k] : sum;
    }
  }
}

/* For each offset, so many adjacent rows of a table from `offset + place` on, held within the table.
 * `held` has the first of those that are there already, unless the table `is_new`. */
typedef struct {
  const char* table;
  int64_t rows, is_new, row_bytes, count, adjacent;
  const double *offsets, *place;
  char* out;
  int64_t* held;
} Lookup;

void look_up(Lookup* job) {
  for (int64_t k = 0, last = job->rows - 1; k < job->count; ++k) {
    const double at = job->offsets[k] + *job->place;
    const int64_t first = at > last ? last : at > 0 ? (int64_t)at : 0;
    if (first == job->held[k] && !job->is_new) continue;
    char* out = job->out + k * job->adjacent * job->row_bytes;
    for (int64_t row = job->held[k] = first; row < first + job->adjacent; ++row, out += job->row_bytes)
      memcpy(out, job->table + (row < last ? row : last) * job->row_bytes, job->row_bytes);
  }
  job->is_new = 0;
}

/* A copy of the source takes the place of a table's oldest row. */
typedef struct { char* table; int64_t rows, row_bytes; const char* source; int64_t count; } History;

void note(History* job) { memcpy(job->table + job->count++ % job->rows * job->row_bytes, job->source, job->row_bytes); }
