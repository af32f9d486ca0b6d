/* Work on arrays that were bound beforehand. Each function takes one job, which calls.py lays out. */

typedef void Function(const void* job);

/* A test, a job, or with neither a stop. chain.py lays them out. */
typedef struct { Function* function; const void* job; const double *value, *bound; int64_t skipped, stop; } Link;

int chain(const Link* link) {
  for (;; ++link)
    if (link->value) link += *link->value < *link->bound ? 0 : link->skipped;
    else if (link->function) link->function(link->job);
    else return link->stop;
}

/* A generated function, over a grid of items. It reads and writes runs of adjacent numbers of each item. */
typedef struct { int64_t offset, length; } Run;
typedef struct { char* address; int64_t strides[2], run_count; Run runs[]; } Operand;
typedef struct {
  void (*evaluate)(const void* given, void* results);
  const Choice* choice;
  Pack* packed; /* where the results stay as they are, if there are no outputs */
  int64_t single, input_count, output_count, given_size, result_size;
  int64_t operands[]; /* the inputs, and then the outputs */
} Batch;

#define FOR_EACH_OPERAND(count) for (int64_t left = count; left--; operand = (const Operand*)(operand->runs + operand->run_count))
#define FOR_EACH_RUN(cursor) for (const Run* run = operand->runs; run < operand->runs + operand->run_count; cursor += run++->length)

INLINE double* item(const Operand* operand, int64_t i, int64_t j) {
  return (double*)(operand->address + i * operand->strides[0] + j * operand->strides[1]);
}

/* A run is moved in square blocks, of which the last may overlap the one before. */
#define FOR_EACH_BLOCK for (int64_t next = 0, at; at = next + LANES > run->length ? run->length - LANES : next, next < run->length; next += LANES)

INLINE void gather(Pack* to, double* const items[LANES], const Run* run) {
#define READ(lane) items[lane][run->offset + at]
  if (run->length < LANES) {
    ROLLED for (int64_t at = 0; at < run->length; ++at) to[at] = (Pack){LIST(READ)};
  } else FOR_EACH_BLOCK {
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
  } else FOR_EACH_BLOCK {
    Pack rows[LANES];
    UNROLLED for (int k = 0; k < LANES; ++k) rows[k] = from[at + k];
    transpose(rows);
    UNROLLED for (int k = 0; k < LANES; ++k) PACK(&READ(k), 0) = rows[k];
  }
}

static void in_lanes(const Batch* job) {
  _Alignas(64) Pack given[job->given_size + 1], results[job->packed ? 1 : job->result_size + 1];
  const int32_t *is = job->choice->is, *js = job->choice->js;
  for (int64_t done = 0; done < job->choice->count; done += LANES) {
#define ITEM(lane) item(operand, is[done + lane], js[done + lane])
    const Operand* operand = (const Operand*)job->operands;
    Pack* cursor = given;
    FOR_EACH_OPERAND(job->input_count) {
      if (operand->strides[0] || operand->strides[1]) {
        double* const items[LANES] = {LIST(ITEM)};
        FOR_EACH_RUN(cursor) gather(cursor, items, run);
      } else FOR_EACH_RUN(cursor) { /* all items share it */
        for (int64_t at = 0; !done && at < run->length; ++at) cursor[at] = spread(item(operand, 0, 0)[run->offset + at]);
      }
    }
    job->evaluate(given, job->packed ? job->packed + done / LANES * job->result_size : results);
    cursor = results;
    FOR_EACH_OPERAND(job->output_count) {
      double* const items[LANES] = {LIST(ITEM)};
      FOR_EACH_RUN(cursor) scatter(cursor, items, run);
    }
  }
}

static void singly(const Batch* job) {
  double given[job->given_size + 1], results[job->result_size + 1];
  for (int64_t n = 0; n < job->choice->count; ++n) {
    const int64_t i = job->choice->is[n], j = job->choice->js[n];
    const Operand* operand = (const Operand*)job->operands;
    double* cursor = given;
    FOR_EACH_OPERAND(job->input_count) FOR_EACH_RUN(cursor) memcpy(cursor, item(operand, i, j) + run->offset, 8 * run->length);
    job->evaluate(given, results);
    cursor = results;
    FOR_EACH_OPERAND(job->output_count) FOR_EACH_RUN(cursor) memcpy(item(operand, i, j) + run->offset, cursor, 8 * run->length);
  }
}

void batch(const Batch* job) { (job->single ? singly : in_lanes)(job); }

int lanes(void) { return LANES; }

/* Choose the items of a grid whose numbers are not all zero. */
typedef struct { Choice* choice; const char* address; int64_t strides[2], length; } Chooser;

void choose(const Chooser* job) {
  const Choice grid = *job->choice;
  int32_t count = 0, *place = grid.places;
  for (int32_t i = 0; i < grid.counts[0]; ++i)
    for (int32_t j = 0; j < grid.counts[1]; ++j) {
      const double* numbers = (const double*)(job->address + i * job->strides[0] + j * job->strides[1]);
      int wanted = 0;
      for (int64_t at = 0; at < job->length; ++at) wanted |= numbers[at] != 0;
      grid.is[count] = i, grid.js[count] = j, *place++ = wanted ? count : -1, count += wanted;
    }
  for (job->choice->count = count; count % LANES; ++count) grid.is[count] = grid.is[count - 1], grid.js[count] = grid.js[count - 1];
}

/* Each row of `out` is a weighted sum of other rows, which it may overwrite. The terms are in the rows' order. */
typedef struct { int64_t row; const double* source; double weight; } Term;
typedef struct { char* out; int64_t stride, rows, width, add, count; Term terms[]; } Product;

void product(const Product* job) {
  const int64_t width = job->width;
  double sums[job->rows][width];
  const Term *first = job->terms, *end = first, *last = first + job->count;
  for (int64_t row = 0; row < job->rows; ++row, first = end) {
    while (end < last && end->row == row) ++end;
    int64_t at = 0;
    for (; at + LANES <= width; at += LANES) {
      Pack sum = {0};
      for (const Term* term = first; term < end; ++term) sum += term->weight * PACK(term->source + at, 0);
      PACK(sums[row] + at, 0) = sum;
    }
    for (; at < width; ++at) {
      double sum = 0;
      for (const Term* term = first; term < end; ++term) sum += term->weight * term->source[at];
      sums[row][at] = sum;
    }
  }
  for (int64_t row = 0; row < job->rows; ++row) {
    double* out = (double*)(job->out + row * job->stride);
    if (job->add) for (int64_t at = 0; at < width; ++at) out[at] += sums[row][at];
    else memcpy(out, sums[row], 8 * width);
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
