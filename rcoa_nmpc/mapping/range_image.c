/* A scan as an image: its ray spacing, its noise, and how far each direction is empty.
 *
 * Depth is along the optical axis for a camera, and along the ray for a lidar. Nearness is its inverse: a
 * camera's noise is the same at every nearness. native.py mirrors `Scan`.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define EACH(i) for (int i = 0; i < 3; ++i)
#define INLINE static inline __attribute__((always_inline))
INLINE float lesser(float a, float b) { return a < b ? a : b; }
INLINE float greater(float a, float b) { return a > b ? a : b; }
INLINE float clamp(float x, float low, float high) { return lesser(greater(x, low), high); }
INLINE float square(float x) { return x * x; }
INLINE float length(const float* a) { return sqrtf(a[0] * a[0] + a[1] * a[1] + a[2] * a[2]); }

enum { MAX_RETURNS = 1 << 20, MAX_BINS = 24000, MAX_SIDE = 1024, PAD = 2 };
enum { IMAGE_SIZE = MAX_BINS + 6 * (MAX_SIDE + 64), NOISE_SAMPLES = 400 };
/* Of the 24 bins round a return, how many lie on its surface: if it is no stray, wider than a bin, or three. */
enum { SUPPORTED = 2, WIDE = 7, BROAD = 16 };
static const float PI = 3.14159265f;
static const float BIN = 1.15f; /* in ray spacings: so that pixels which are not square leave no bin empty */
static const float SAME_SURFACE = 4; /* standard deviations between two returns: three of their difference */
static const float SAME_BIN = 6;     /* and in one bin, so that no outlier displaces the rest */
static const float STEEPEST = 2;     /* bin widths of depth between the returns of one surface */
static const float MOST_NOISE = 0.1f; /* more than this is taken to be foliage, and not the sensor */
static const float BLOCKED = 1e6f;   /* the nearness of the vehicle's own parts */

typedef struct {
  const float* points;
  int64_t count, is_camera, no_return_is_free;
  double position[3], rotation[9], vehicle[3], time, range;
  double low[2], high[2]; /* of the view, across and up: tangents for a camera, angles for a lidar */
  double spacing;         /* of the rays, in the same unit; from this sensor's last scan, or 0 */
  double noise;           /* as in `View`; from that scan too, or a guess */
} Scan;

typedef struct {
  int is_camera, columns, rows, stride;
  double position[3];
  float rotation[9], low[2], span[2], range;
  float bin;   /* the width of one, in radians at the middle of the view */
  float noise; /* one standard deviation: of nearness for a camera, and of depth for a lidar */
  float empty[IMAGE_SIZE]; /* the depth to which each bin is surely empty */
} View;

/* The working images of the latest scan. */
typedef struct {
  int count, step;
  float u[MAX_RETURNS], v[MAX_RETURNS], nearness[MAX_RETURNS]; /* by return; nearness 0 for none */
  int32_t bins[MAX_RETURNS];                                   /* -1 outside the view */
  int32_t tiles[IMAGE_SIZE], sample[IMAGE_SIZE];
  struct { float u, v, nearness, count; } sums[IMAGE_SIZE];
  float raw[IMAGE_SIZE], smooth[IMAGE_SIZE], averaged[IMAGE_SIZE], support[IMAGE_SIZE];
  float closest[IMAGE_SIZE]; /* the least depth in the 3 by 3 bins round each; 0 where that is unknown */
  float filled[IMAGE_SIZE], wider[IMAGE_SIZE];
  float surface_gates[IMAGE_SIZE], noise_gates[IMAGE_SIZE];
} Image;

/* Within 1e-5 rad, and it vectorises. The polynomial is Abramowitz and Stegun's 4.4.47. */
INLINE float angle_of(float y, float x) {
  const float t = lesser(fabsf(x), fabsf(y)) / greater(greater(fabsf(x), fabsf(y)), 1e-20f), s = t * t;
  float angle = t * (0.999866f + s * (-0.3302995f + s * (0.180141f + s * (-0.085133f + s * 0.0208351f))));
  angle = fabsf(y) > fabsf(x) ? PI / 2 - angle : angle;
  angle = x < 0 ? PI - angle : angle;
  return y < 0 ? -angle : angle;
}

typedef struct { float u, v, depth, range; } Pixel; /* u and v run from 0 to 1 over the view */

INLINE Pixel project(const View* view, int is_camera, float x, float y, float z) {
  const float range = sqrtf(x * x + y * y + z * z), nearness = 1 / greater(x, 1e-9f);
  const float across = is_camera ? (x > 0 ? y * nearness : 1e9f) : angle_of(y, x);
  const float up = is_camera ? z * nearness : angle_of(z, sqrtf(x * x + y * y));
  return (Pixel){(across - view->low[0]) * (1 / view->span[0]), (up - view->low[1]) * (1 / view->span[1]),
                 is_camera && x > 0 ? x : range, range};
}

/* Of an offset from the sensor along the world's axes. */
INLINE Pixel project_offset(const View* view, int is_camera, float x, float y, float z) {
  const float* r = view->rotation;
  return project(view, is_camera, r[0] * x + r[3] * y + r[6] * z, r[1] * x + r[4] * y + r[7] * z,
                 r[2] * x + r[5] * y + r[8] * z);
}

INLINE void to_world(const View* view, const float* point, float* offset) {
  const float* r = view->rotation;
  EACH(i) offset[i] = r[3 * i] * point[0] + r[3 * i + 1] * point[1] + r[3 * i + 2] * point[2];
}

INLINE int is_in_view(float u, float v) { return (fabsf(u - 0.5f) <= 0.5001f) & (fabsf(v - 0.5f) <= 0.5001f); }
INLINE int index_along(float share, int count) { return (int)clamp(share * count, 0, count - 1); }
INLINE int bin_at(const View* view, float u, float v) {
  return (index_along(v, view->rows) + PAD) * view->stride + index_along(u, view->columns) + PAD;
}
INLINE int first_bin(const View* view) { return PAD * view->stride + PAD; }
INLINE int image_size(const View* view) { return (view->rows + 2 * PAD) * view->stride; }
INLINE int end_bin(const View* view) { return image_size(view) - first_bin(view); }

/* One standard deviation of a single return's depth. */
INLINE float depth_noise(const View* view, float depth) {
  return view->noise * (view->is_camera ? depth * depth : 1);
}
INLINE float nearness_noise(const View* view, float nearness) {
  return view->noise * (view->is_camera ? 1 : nearness * nearness);
}
INLINE float surface_gate(const View* view, float nearness) {
  return lesser(SAME_SURFACE * nearness_noise(view, nearness) + STEEPEST * view->bin * nearness, 0.9f * nearness);
}

/* Whether any of a ball, at an offset from the sensor, may be in view. */
static int may_see(const View* view, const float* offset, float radius) {
  const float* r = view->rotation;
  float p[3];
  EACH(i) p[i] = r[i] * offset[0] + r[3 + i] * offset[1] + r[6 + i] * offset[2];
  if (length(p) > view->range + radius) return 0;
  for (int i = 0; i < 2 && view->is_camera; ++i)
    if (fabsf(p[1 + i]) + view->low[i] * p[0] > radius * sqrtf(1 + square(view->low[i]))) return 0;
  if (view->is_camera || length(p) <= radius) return 1;
  const float up = angle_of(p[2], sqrtf(p[0] * p[0] + p[1] * p[1])) - view->low[1];
  const float spread = PI / 2 * radius / length(p);
  return up > -spread && up < view->span[1] + spread;
}

INLINE void project_all(Image* restrict image, const View* restrict view, const float* restrict points,
                        int is_camera, int step, const float* vehicle, float radius) {
  const float bx = vehicle[0], by = vehicle[1], bz = vehicle[2];
  for (int k = 0, count = image->count; k < count; ++k) {
    const float x = points[3 * k * step], y = points[3 * k * step + 1], z = points[3 * k * step + 2];
    const float size = x * x + y * y + z * z;
    const int is_return = (size > 1e-12f) & (size < 1e30f);
    const int is_own = square(x - bx) + square(y - by) + square(z - bz) < square(radius);
    const Pixel pixel = project(view, is_camera, x, y, z);
    image->u[k] = is_return ? pixel.u : -1, image->v[k] = is_return ? pixel.v : -1;
    image->nearness[k] = !is_return ? 0 : is_own ? BLOCKED : lesser(1 / pixel.depth, BLOCKED);
  }
}

static void project_returns(Image* image, View* view, const Scan* scan, float radius) {
  view->is_camera = (int)scan->is_camera, view->range = (float)scan->range;
  for (int i = 0; i < 9; ++i) view->rotation[i] = (float)scan->rotation[i];
  for (int i = 0; i < 2; ++i)
    view->low[i] = (float)scan->low[i], view->span[i] = (float)(scan->high[i] - scan->low[i]);
  float vehicle[3] = {0};
  EACH(i) view->position[i] = scan->position[i];
  EACH(i) EACH(j) vehicle[i] += (float)(scan->rotation[3 * j + i] * (scan->vehicle[j] - scan->position[j]));
  image->step = (int)(scan->count / (MAX_RETURNS + 1) + 1), image->count = (int)(scan->count / image->step);
  if (image->step > 1) project_all(image, view, scan->points, view->is_camera, image->step, vehicle, radius);
  else if (view->is_camera) project_all(image, view, scan->points, 1, 1, vehicle, radius);
  else project_all(image, view, scan->points, 0, 1, vehicle, radius);
}

/* Divides the view into bins of about `width`, and finds each return's. */
static void assign_bins(Image* restrict image, View* restrict view, float width) {
  width = greater(width, sqrtf(view->span[0] * view->span[1] / MAX_BINS));
  view->columns = (int)clamp(view->span[0] / width, PAD, MAX_SIDE);
  view->rows = (int)clamp(view->span[1] / width, 1, MAX_SIDE);
  view->stride = view->columns + 2 * PAD, view->bin = greater(width, view->span[0] / view->columns);
  for (int k = 0, count = image->count; k < count; ++k) {
    const int bin = bin_at(view, image->u[k], image->v[k]);
    image->bins[k] = is_in_view(image->u[k], image->v[k]) ? bin : -1;
  }
}

/* From how crowded the returns are where there are any, in tiles that hold about 16. Few returns say little,
 * and only ever too wide a spacing: the last scan's then stands. */
static float ray_spacing(Image* image, View* view, float earlier) {
  const float area = view->span[0] * view->span[1], widest = sqrtf(area) / 8;
  float spacing = earlier > 0 ? earlier : lesser(sqrtf(area / greater(image->count, 1)), widest);
  int64_t returns = 0;
  for (int pass = 0; pass < 6; ++pass) {
    assign_bins(image, view, 4 * spacing);
    memset(image->tiles, 0, image_size(view) * sizeof(int32_t));
    for (int k = 0; k < image->count; ++k) ++image->tiles[image->bins[k] < 0 ? 0 : image->bins[k]];
    int64_t pairs = returns = 0;
    for (int k = 1; k < image_size(view); ++k)
      returns += image->tiles[k], pairs += (int64_t)image->tiles[k] * image->tiles[k];
    if (!returns) break;
    const float before = spacing;
    spacing = lesser(sqrtf(area / (view->columns * view->rows) * returns / pairs), widest);
    if (fabsf(spacing - before) < 0.1f * before) break;
  }
  return returns < 1000 && earlier > 0 ? lesser(spacing, earlier) : spacing;
}

/* By counting, which for a few hundred values is quicker than sorting. */
static float median(const float* values, int count) {
  float found = INFINITY;
  for (int k = 0; k < count; ++k) {
    int below = 0;
    for (int i = 0; i < count; ++i) below += values[i] <= values[k];
    if (2 * below > count) found = lesser(found, values[k]);
  }
  return found;
}

/* The median of how far the returns of 2 by 2 bins are from lying in a plane, over what unit noise would give. */
static float range_noise(Image* image, const View* view, const float* points, float earlier) {
  memset(image->sample, 0xff, image_size(view) * sizeof(int32_t));
  for (int k = 0; k < image->count; ++k) image->sample[image->bins[k] < 0 ? 0 : image->bins[k]] = k;
  float errors[NOISE_SAMPLES];
  int count = 0;
  const int bins = end_bin(view) - first_bin(view), scatter = 104729; /* a prime: each bin comes up once */
  for (int k = 0, at = 0; k < bins && count < NOISE_SAMPLES; ++k, at = (at + scatter) % bins) {
    const int32_t* corner = image->sample + first_bin(view) + at;
    const int32_t four[4] = {corner[0], corner[1], corner[view->stride], corner[view->stride + 1]};
    if ((four[0] | four[1] | four[2] | four[3]) < 0) continue;
    float least = INFINITY, most = 0;
    for (int i = 0; i < 4; ++i)
      least = lesser(least, image->nearness[four[i]]), most = greater(most, image->nearness[four[i]]);
    if (most >= BLOCKED || most > 1.5f * least) continue;
    double residual = 0, variance = 0;
    for (int i = 0; i < 4; ++i) {
      const float *a = points + 3 * image->step * four[(i + 1) % 4],
                  *b = points + 3 * image->step * four[(i + 2) % 4];
      const float *c = points + 3 * image->step * four[(i + 3) % 4], nearness = image->nearness[four[i]];
      double volume = 0;
      EACH(j) volume += a[j] * ((double)b[(j + 1) % 3] * c[(j + 2) % 3] - (double)b[(j + 2) % 3] * c[(j + 1) % 3]);
      const double scaled = volume * (view->is_camera ? 1 / nearness : nearness);
      residual += i % 2 ? volume : -volume, variance += scaled * scaled;
    }
    if (variance > 0) errors[count++] = (float)(fabs(residual) / sqrt(variance));
  }
  if (count < 8) return earlier;
  return lesser(median(errors, count) / 0.6745f, MOST_NOISE);
}

/* The margin round an image: a lidar's columns wrap round, and all else is `outside`. */
static void pad(const View* view, float* values, float outside) {
  for (int k = 0; k < PAD * view->stride; ++k) values[k] = values[image_size(view) - 1 - k] = outside;
  for (float* row = values + first_bin(view); row < values + end_bin(view); row += view->stride)
    for (int k = 0; k < PAD; ++k) {
      row[-1 - k] = view->is_camera ? outside : row[view->columns - 1 - k];
      row[view->columns + k] = view->is_camera ? outside : row[k];
    }
}

/* Each bin keeps the mean of the returns on its nearest surface. */
static void fill_bins(Image* restrict image, const View* restrict view) {
  memset(image->sums, 0, image_size(view) * sizeof image->sums[0]);
  for (int k = 0; k < image->count; ++k) {
    if (image->bins[k] < 0) continue;
    __typeof__(image->sums[0])* sum = image->sums + image->bins[k];
    const float nearness = image->nearness[k], ahead = nearness * sum->count - sum->nearness;
    const float gate =
        (SAME_BIN * nearness_noise(view, lesser(nearness, 10)) + 0.25f * view->bin * nearness) * sum->count;
    if (ahead < -gate) continue;
    if (ahead > gate) sum->u = sum->v = sum->nearness = sum->count = 0;
    sum->u += image->u[k], sum->v += image->v[k], sum->nearness += nearness, sum->count += 1;
  }
  for (int k = 0, size = image_size(view); k < size; ++k)
    image->raw[k] = image->sums[k].nearness / greater(image->sums[k].count, 1);
  pad(view, image->raw, 0);
}

/* Counts each bin's neighbours on its own surface, and averages those within the noise. They are taken in
 * opposite pairs, so that a slope or an edge does not move. */
static void smooth_bins(Image* restrict image, const View* restrict view) {
  const int first = first_bin(view), end = end_bin(view);
  const float* raw = image->raw;
  for (int k = first; k < end; ++k) {
    image->smooth[k] = raw[k], image->averaged[k] = 1, image->support[k] = 0;
    image->surface_gates[k] = surface_gate(view, raw[k]);
    image->noise_gates[k] = SAME_SURFACE * nearness_noise(view, lesser(raw[k], 10));
  }
  for (int pair = 13; pair < 25; ++pair) {
    const int apart = (pair / 5 - 2) * view->stride + pair % 5 - 2;
    for (int k = first; k < end; ++k) {
      const float a = raw[k - apart], b = raw[k + apart], off_a = fabsf(a - raw[k]), off_b = fabsf(b - raw[k]);
      const float both = (greater(off_a, off_b) < image->noise_gates[k]) & (lesser(a, b) > 0) ? 1.f : 0.f;
      image->smooth[k] += both * (a + b), image->averaged[k] += 2 * both;
      image->support[k] +=
          (off_a < image->surface_gates[k] ? 1.f : 0.f) + (off_b < image->surface_gates[k] ? 1.f : 0.f);
    }
  }
  for (int k = first; k < end; ++k) {
    image->smooth[k] = raw[k] > 0 ? image->smooth[k] / image->averaged[k] : 0;
    image->averaged[k] *= view->is_camera ? greater(image->sums[k].count, 1) : 1;
  }
}

static void greatest_round(const View* view, const float* restrict from, float* restrict to, float outside) {
  for (int k = first_bin(view), end = end_bin(view), stride = view->stride; k < end; ++k) {
    float most = 0;
    EACH(i) EACH(j) most = greater(most, from[k + (i - 1) * stride + j - 1]);
    to[k] = most;
  }
  pad(view, to, outside);
}

/* A bin without a return is as near as the nearest return within two bins: a ray may have been lost there, or
 * none sent. Only beyond that does it count as a direction with no return. */
static void find_empty_depths(Image* restrict image, View* restrict view, int no_return_is_free) {
  const int first = first_bin(view), end = end_bin(view), size = image_size(view);
  const float nothing = no_return_is_free ? 1e-9f : BLOCKED;
  for (int k = first; k < end; ++k) {
    const float nearness = image->smooth[k], doubt = nearness_noise(view, nearness) / sqrtf(image->averaged[k]);
    image->filled[k] = nearness > 0 ? nearness + 3 * doubt : 0;
  }
  pad(view, image->filled, 0);
  greatest_round(view, image->filled, image->closest, 0);
  greatest_round(view, image->closest, image->wider, 0);
  for (int k = 0; k < size; ++k) {
    const float beside = image->closest[k], farther = image->wider[k], own = image->filled[k];
    view->empty[k] = 1 / (own > 0 ? own : beside > 0 ? beside : farther > 0 ? farther : nothing);
  }
  pad(view, view->empty, INFINITY);
  memcpy(image->filled, image->smooth, size * sizeof(float));
  pad(view, image->filled, BLOCKED);
  greatest_round(view, image->filled, image->closest, BLOCKED);
  for (int k = 0; k < size; ++k) image->closest[k] = image->closest[k] > 0 ? 1 / image->closest[k] : view->empty[k];
}

/* Whether the four bins round a pixel are all empty that far. */
INLINE int is_seen_empty(const View* view, Pixel pixel) {
  const int column = (int)(clamp(pixel.u, 0, 1) * view->columns + PAD - 0.5f);
  const int bin = (int)(clamp(pixel.v, 0, 1) * view->rows + PAD - 0.5f) * view->stride + column;
  const float* empty = view->empty;
  const float depth =
      lesser(lesser(empty[bin], empty[bin + 1]), lesser(empty[bin + view->stride], empty[bin + view->stride + 1]));
  return is_in_view(pixel.u, pixel.v) & (pixel.depth < depth) & (pixel.range <= view->range);
}

/* The unit vector, in the sensor's frame, of the returns that a bin kept. */
static void bin_direction(const Image* image, const View* view, int bin, float* direction) {
  const float across = view->low[0] + view->span[0] * image->sums[bin].u / image->sums[bin].count;
  const float up = view->low[1] + view->span[1] * image->sums[bin].v / image->sums[bin].count;
  if (view->is_camera) {
    direction[0] = 1 / sqrtf(1 + across * across + up * up);
    direction[1] = across * direction[0], direction[2] = up * direction[0];
  } else {
    direction[0] = cosf(up) * cosf(across), direction[1] = cosf(up) * sinf(across), direction[2] = sinf(up);
  }
}
