/* A generated function, over a grid of items. kernel.py lays the job out, and floats.h comes first.
 *
 * It reads and writes runs of adjacent numbers of each item. One that takes an item at a time is given their addresses
 * instead, and has a run only for an input that it overwrites.
 */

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

/* The same in single precision, in which the outputs stay. */
INLINE void gather_floats(Floats* to, const Operand* operand, const int32_t* is, const int32_t* js) {
#define FOUR_OF(f, lane) f(lane), f(lane + 1), f(lane + 2), f(lane + 3)
#define READ_FOUR(lane) FOUR_OF(READ, lane)
#define OFFSET(lane) READ(lane) - origins[lane][run->offset + at]
#define OFFSET_FOUR(lane) FOUR_OF(OFFSET, lane)
  double *items[FLOATS], *origins[FLOATS];
  UNROLLED for (int k = 0; k < FLOATS; ++k) items[k] = item(operand, is[k], js[k]);
  FOR_EACH_RUN(to) if (operand->origin.address) {
    UNROLLED for (int k = 0; k < FLOATS; ++k) origins[k] = item_in(operand->origin, is[k], js[k]);
    ROLLED for (int64_t at = 0; at < run->length; ++at) to[at] = (Floats){BY_FOURS(OFFSET_FOUR)};
  } else if (run->length < FLOATS) {
    ROLLED for (int64_t at = 0; at < run->length; ++at) to[at] = (Floats){BY_FOURS(READ_FOUR)};
  } else FOR_EACH_BLOCK(run->length, FLOATS) {
    Floats rows[FLOATS];
    UNROLLED for (int k = 0; k < FLOATS; ++k) rows[k] = NARROWED(&READ(k));
    transpose_floats(rows);
    UNROLLED for (int k = 0; k < FLOATS; ++k) to[at + k] = rows[k];
  }
}

INLINE void scatter_floats(const Floats* from, float* const items[FLOATS], const Run* run) {
  if (run->length < FLOATS) {
    ROLLED for (int64_t at = 0; at < run->length; ++at) UNROLLED for (int k = 0; k < FLOATS; ++k) READ(k) = from[at][k];
  } else FOR_EACH_BLOCK(run->length, FLOATS) {
    Floats rows[FLOATS];
    UNROLLED for (int k = 0; k < FLOATS; ++k) rows[k] = from[at + k];
    transpose_floats(rows);
    UNROLLED for (int k = 0; k < FLOATS; ++k) *(LooseFloats*)&READ(k) = rows[k];
  }
}

static void in_floats(const Batch* job) {
  WITHOUT_SUBNORMALS;
  _Alignas(64) Floats given[job->given_size + 1], results[job->result_size + 1];
  for (int64_t done = 0; done < job->choice->count; done += FLOATS) {
    const int32_t *is = job->choice->is + done, *js = job->choice->js + done;
    const Operand* operand = (const Operand*)job->operands;
    Floats* cursor = given;
    FOR_EACH_OPERAND(job->input_count) {
      if (!is_shared(operand)) gather_floats(cursor, operand, is, js);
      FOR_EACH_RUN(cursor) for (int64_t at = 0; !done && is_shared(operand) && at < run->length; ++at)
        cursor[at] = (float)item(operand, 0, 0)[run->offset + at] - (Floats){0};
    }
    job->evaluate(given, job->packed ? job->packed + done / FLOATS * job->result_size : results);
    cursor = results;
    FOR_EACH_OPERAND(job->output_count) {
      float* items[FLOATS];
      UNROLLED for (int k = 0; k < FLOATS; ++k) items[k] = (float*)item(operand, is[k], js[k]);
      FOR_EACH_RUN(cursor) scatter_floats(cursor, items, run);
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
