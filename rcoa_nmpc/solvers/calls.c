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
  int64_t single, counts[2], input_count, output_count, given_size, result_size;
  int64_t skips; /* whether an item is skipped if a last operand's run is all zeros */
  double filler; /* for the first output of such an item; its others are zero */
  int64_t operands[]; /* the inputs, and then the outputs */
} Batch;

#define FOR_EACH_OPERAND(count) for (int64_t left = count; left--; operand = (const Operand*)(operand->runs + operand->run_count))
#define FOR_EACH_RUN(cursor) for (const Run* run = operand->runs; run < operand->runs + operand->run_count; cursor += run++->length)

INLINE double* item(const Operand* operand, int64_t i, int64_t j) {
  return (double*)(operand->address + i * operand->strides[0] + j * operand->strides[1]);
}

/* Interleaving the first half of the rows with the second, once for each bit of LANES, transposes them. */
INLINE void transpose(Pack rows[LANES]) {
  UNROLLED for (int bit = 1; bit < LANES; bit *= 2) {
    Pack mixed[LANES];
    UNROLLED for (int k = 0; k < LANES / 2; ++k) {
      const Pack a = rows[k], b = rows[k + LANES / 2];
#define LOW(lane) (lane % 2 ? b : a)[lane / 2]
#define HIGH(lane) (lane % 2 ? b : a)[lane / 2 + LANES / 2]
      mixed[2 * k] = (Pack){LIST(LOW)}, mixed[2 * k + 1] = (Pack){LIST(HIGH)};
    }
    UNROLLED for (int k = 0; k < LANES; ++k) rows[k] = mixed[k];
  }
}

/* A run is moved in square blocks, of which the last may overlap the one before. */
#define FOR_EACH_BLOCK for (int64_t next = 0, at; at = next + LANES > run->length ? run->length - LANES : next, next < run->length; next += LANES)

INLINE void gather(Pack* to, double* const items[LANES], const Run* run) {
#define READ(lane) items[lane][run->offset + at]
  if (run->length < LANES) {
    ROLLED for (int64_t at = 0; at < run->length; ++at) to[at] = (Pack){LIST(READ)};
  } else FOR_EACH_BLOCK {
    Pack rows[LANES];
    UNROLLED for (int k = 0; k < LANES; ++k) rows[k] = *(const Pack*)&READ(k);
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
    UNROLLED for (int k = 0; k < LANES; ++k) *(Pack*)&READ(k) = rows[k];
  }
}

static void fill(const Batch* job, const Operand* operand, int64_t i, int64_t j) {
  double value = job->filler;
  if (item(operand, i, j)[operand->runs->offset] == value) return; /* since an earlier call */
  FOR_EACH_OPERAND(job->output_count) {
    for (const Run* run = operand->runs; run < operand->runs + operand->run_count; ++run)
      for (int64_t at = 0; at < run->length; ++at) item(operand, i, j)[run->offset + at] = value;
    value = 0;
  }
}

/* Lists the items to work on, and returns how many there are. */
static int64_t choose(const Batch* job, int64_t* is, int64_t* js) {
  const Operand* operand = (const Operand*)job->operands;
  FOR_EACH_OPERAND(job->skips * job->input_count);
  const Operand* outputs = operand;
  FOR_EACH_OPERAND(job->skips * job->output_count);
  int64_t count = 0;
  for (int64_t i = 0; i < job->counts[0]; ++i)
    for (int64_t j = 0; j < job->counts[1]; ++j) {
      int wanted = !job->skips;
      for (int64_t at = 0; !wanted && at < operand->runs->length; ++at) wanted = item(operand, i, j)[at] != 0;
      if (wanted) is[count] = i, js[count++] = j;
      else fill(job, outputs, i, j);
    }
  return count;
}

static void in_lanes(const Batch* job) {
  _Alignas(64) Pack given[job->given_size + 1], results[job->result_size + 1];
  int64_t is[job->counts[0] * job->counts[1] + LANES], js[job->counts[0] * job->counts[1] + LANES];
  const int64_t count = choose(job, is, js);
  for (int64_t spare = count; spare % LANES; ++spare) is[spare] = is[count - 1], js[spare] = js[count - 1];
  for (int64_t done = 0; done < count; done += LANES) {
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
    job->evaluate(given, results);
    cursor = results;
    FOR_EACH_OPERAND(job->output_count) {
      double* const items[LANES] = {LIST(ITEM)};
      FOR_EACH_RUN(cursor) scatter(cursor, items, run);
    }
  }
}

static void singly(const Batch* job) {
  double given[job->given_size + 1], results[job->result_size + 1];
  for (int64_t i = 0; i < job->counts[0]; ++i)
    for (int64_t j = 0; j < job->counts[1]; ++j) {
      const Operand* operand = (const Operand*)job->operands;
      double* cursor = given;
      FOR_EACH_OPERAND(job->input_count) FOR_EACH_RUN(cursor) memcpy(cursor, item(operand, i, j) + run->offset, 8 * run->length);
      job->evaluate(given, results);
      cursor = results;
      FOR_EACH_OPERAND(job->output_count) FOR_EACH_RUN(cursor) memcpy(item(operand, i, j) + run->offset, cursor, 8 * run->length);
    }
}

void batch(const Batch* job) { (job->single ? singly : in_lanes)(job); }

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
 * `held` has the first of those that are there already. */
typedef struct {
  const char* table;
  int64_t rows, row_bytes, count, adjacent;
  const double *offsets, *place;
  char* out;
  int64_t* held;
} Lookup;

void look_up(const Lookup* job) {
  for (int64_t k = 0, last = job->rows - 1; k < job->count; ++k) {
    const double at = job->offsets[k] + *job->place;
    const int64_t first = at > last ? last : at > 0 ? (int64_t)at : 0;
    if (first == job->held[k]) continue;
    char* out = job->out + k * job->adjacent * job->row_bytes;
    for (int64_t row = job->held[k] = first; row < first + job->adjacent; ++row, out += job->row_bytes)
      memcpy(out, job->table + (row < last ? row : last) * job->row_bytes, job->row_bytes);
  }
}

/* A copy of the source takes the place of a table's oldest row. */
typedef struct { char* table; int64_t rows, row_bytes; const char* source; int64_t count; } History;

void note(History* job) { memcpy(job->table + job->count++ % job->rows * job->row_bytes, job->source, job->row_bytes); }
