/* Work on arrays that were bound beforehand. Each function takes one job, which calls.py lays out. */

/* A generated function, over a grid of items. It reads and writes runs of adjacent numbers of each item. One that
 * takes an item at a time is given their addresses instead, and has a run only for an input that it overwrites. */
enum { ONE_ITEM, DOUBLES, FLOATING }; /* its width */
typedef struct { int64_t offset, length; } Run;
typedef struct { char* address; int64_t strides[2]; } Grid;
typedef struct { Grid own, origin; int64_t run_count; Run runs[]; } Operand; /* an origin is subtracted before rounding */
typedef struct {
  void (*evaluate)(const void* given, void* results);
  const Choice* choice;
  Floats* packed; /* where the results stay as they are, if there are no outputs */
  int64_t width, input_count, output_count, given_size, result_size;
  int64_t operands[]; /* the inputs, and then the outputs */
} Batch;

#define FOR_EACH_OPERAND(count) for (int64_t left = count; left--; operand = (const Operand*)(operand->runs + operand->run_count))
#define FOR_EACH_RUN(cursor) for (const Run* run = operand->runs; run < operand->runs + operand->run_count; cursor += run++->length)

INLINE double* item_in(Grid grid, int64_t i, int64_t j) { return (double*)(grid.address + i * grid.strides[0] + j * grid.strides[1]); }
INLINE double* item(const Operand* operand, int64_t i, int64_t j) { return item_in(operand->own, i, j); }
INLINE int is_shared(const Operand* operand) { return !(operand->own.strides[0] || operand->own.strides[1] || operand->origin.address); }

/* A run is moved in square blocks, of which the last may overlap the one before. */
#define FOR_EACH_BLOCK(length, size) for (int64_t next = 0, at; at = next + size > length ? length - size : next, next < length; next += size)

INLINE void gather(Pack* to, double* const items[LANES], const Run* run) {
#define READ(lane) items[lane][run->offset + at]
  if (run->length < LANES) {
    ROLLED for (int64_t at = 0; at < run->length; ++at) to[at] = (Pack){LIST(READ)};
  } else FOR_EACH_BLOCK(run->length, LANES) {
    Pack rows[LANES];
    UNROLLED for (int k = 0; k < LANES; ++k) rows[k] = PACK(&READ(k), 0);
    transpose(rows);
    UNROLLED for (int k = 0; k < LANES; ++k) to[at + k] = rows[k];
  }
}

INLINE void scatter(const Pack* from, double* const items[LANES], const Run* run) {
  if (run->length < LANES) {
    ROLLED for (int64_t at = 0; at < run->length; ++at)
      UNROLLED for (int k = 0; k < LANES; ++k) READ(k) = ((const double*)(from + at))[k];
  } else FOR_EACH_BLOCK(run->length, LANES) {
    Pack rows[LANES];
    UNROLLED for (int k = 0; k < LANES; ++k) rows[k] = from[at + k];
    transpose(rows);
    UNROLLED for (int k = 0; k < LANES; ++k) PACK(&READ(k), 0) = rows[k];
  }
}

static void in_lanes(const Batch* job) {
  _Alignas(64) Pack given[job->given_size + 1], results[job->result_size + 1];
  const int32_t *is = job->choice->is, *js = job->choice->js;
  for (int64_t done = 0; done < job->choice->count; done += LANES) {
#define ITEM(lane) item(operand, is[done + lane], js[done + lane])
    const Operand* operand = (const Operand*)job->operands;
    Pack* cursor = given;
    FOR_EACH_OPERAND(job->input_count) {
      if (!is_shared(operand)) {
        double* const items[LANES] = {LIST(ITEM)};
        FOR_EACH_RUN(cursor) gather(cursor, items, run);
      } else FOR_EACH_RUN(cursor) {
        for (int64_t at = 0; !done && at < run->length; ++at) cursor[at] = spread(item(operand, 0, 0)[run->offset + at]);
      }
    }
    job->evaluate(given, results);
    cursor = results;
    FOR_EACH_OPERAND(job->output_count) {
      double* const items[LANES] = {LIST(ITEM)};
      FOR_EACH_RUN(cursor) scatter(cursor, items, run);
    }
  }
}

/* The same in single precision, in which its outputs stay. */
static void in_floats(const Batch* job) {
  WITHOUT_SUBNORMALS;
  _Alignas(64) Floats given[job->given_size + 1], results[job->result_size + 1];
  Floats rows[FLOATS];
  for (int64_t done = 0; done < job->choice->count; done += FLOATS) {
    const int32_t *is = job->choice->is + done, *js = job->choice->js + done;
    const Operand* operand = (const Operand*)job->operands;
    double* items[FLOATS];
    Floats* cursor = given;
    FOR_EACH_OPERAND(job->input_count) {
      if (is_shared(operand)) {
        FOR_EACH_RUN(cursor) for (int64_t at = 0; !done && at < run->length; ++at) cursor[at] = (float)item(operand, 0, 0)[run->offset + at] - (Floats){0};
        continue;
      }
      UNROLLED for (int k = 0; k < FLOATS; ++k) items[k] = item(operand, is[k], js[k]);
#define FOUR_OF(f, lane) f(lane), f(lane + 1), f(lane + 2), f(lane + 3)
#define READ_FOUR(lane) FOUR_OF(READ, lane)
#define OFFSET(lane) READ(lane) - origins[lane][run->offset + at]
#define OFFSET_FOUR(lane) FOUR_OF(OFFSET, lane)
      FOR_EACH_RUN(cursor) if (operand->origin.address) {
        double* origins[FLOATS];
        UNROLLED for (int k = 0; k < FLOATS; ++k) origins[k] = item_in(operand->origin, is[k], js[k]);
        ROLLED for (int64_t at = 0; at < run->length; ++at) cursor[at] = (Floats){BY_FOURS(OFFSET_FOUR)};
      } else if (run->length < FLOATS) {
        ROLLED for (int64_t at = 0; at < run->length; ++at) cursor[at] = (Floats){BY_FOURS(READ_FOUR)};
      } else FOR_EACH_BLOCK(run->length, FLOATS) {
        UNROLLED for (int k = 0; k < FLOATS; ++k) rows[k] = NARROWED(&READ(k));
        transpose_floats(rows);
        UNROLLED for (int k = 0; k < FLOATS; ++k) cursor[at + k] = rows[k];
      }
    }
    job->evaluate(given, job->packed ? job->packed + done / FLOATS * job->result_size : results);
    cursor = results;
    FOR_EACH_OPERAND(job->output_count) {
      UNROLLED for (int k = 0; k < FLOATS; ++k) items[k] = item(operand, is[k], js[k]);
#define WRITTEN(lane) ((float*)items[lane])[run->offset + at]
      FOR_EACH_RUN(cursor) if (run->length < FLOATS) {
        ROLLED for (int64_t at = 0; at < run->length; ++at) UNROLLED for (int k = 0; k < FLOATS; ++k) WRITTEN(k) = cursor[at][k];
      } else FOR_EACH_BLOCK(run->length, FLOATS) {
        UNROLLED for (int k = 0; k < FLOATS; ++k) rows[k] = cursor[at + k];
        transpose_floats(rows);
        UNROLLED for (int k = 0; k < FLOATS; ++k) *(LooseFloats*)&WRITTEN(k) = rows[k];
      }
    }
  }
}

static void singly(const Batch* job) {
  double copies[job->given_size + 1], *items[job->input_count + job->output_count];
  for (int64_t n = 0; n < job->choice->count; ++n) {
    const Operand* operand = (const Operand*)job->operands;
    double *cursor = copies, **next = items;
    FOR_EACH_OPERAND(job->input_count + job->output_count) {
      *next = item(operand, job->choice->is[n], job->choice->js[n]);
      FOR_EACH_RUN(cursor) *next = memcpy(cursor, *next, 8 * run->length);
      ++next;
    }
    job->evaluate(items, items + job->input_count);
  }
}

void batch(const Batch* job) { (job->width == ONE_ITEM ? singly : job->width == DOUBLES ? in_lanes : in_floats)(job); }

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
