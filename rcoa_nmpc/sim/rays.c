/* Rays from one point against boxes, cylinders and spheres.
 *
 * The solids are kept in a tree of axis-aligned bounds. Neighbouring rays go down it together, as a packet, so that
 * each test is a short loop without branches, which the compiler turns into vector instructions. Positions are
 * made relative to the rays' origin in double precision; the rest is single.
 */

#include <math.h>
#include <stdint.h>

#define SIDE 4 /* a packet is a square of rays */
#define LANES (SIDE * SIDE)
#define EACH_LANE _Pragma("GCC unroll 1") for (int i = 0; i < LANES; i++)
#define UNEVEN_DEPTH 48 /* below this depth every split is even, so no tree is deeper than the stack */
#define STACK 128
#define TINY 1e-20f

typedef struct {
    double center[3], rotation[3][3]; /* from its own frame to the world */
    double half[3], circle, ball;     /* a cylinder has `circle` and half[2]; a sphere has only `ball` */
    double extent[3];                 /* along the world's axes */
} Solid;

typedef struct {
    double low[3], high[3];
    int32_t axis;  /* of the split; -1 in a leaf */
    int32_t other; /* the second child, the first being the next node; in a leaf, the solid */
} Node;

typedef struct {
    float direction[3][LANES], inverse[3][LANES], range[LANES];
} Packet;

static inline float least(float a, float b) { return a < b ? a : b; }
static inline float most(float a, float b) { return a > b ? a : b; }
static inline float inverse(float a) { return 1.0f / (fabsf(a) < TINY ? TINY : a); }

/* Write the 2 * count - 1 nodes over these solids, which are reordered, from `at` on. */
static void grow(Solid *solids, int32_t first, int32_t count, Node *nodes, int32_t at, int depth)
{
    Node *node = nodes + at;
    double middle = 0, widest = -1;
    for (int k = 0; k < 3; k++) {
        double low = INFINITY, high = -INFINITY;
        node->low[k] = INFINITY, node->high[k] = -INFINITY;
        for (const Solid *s = solids + first; s < solids + first + count; s++) {
            double center = s->center[k], below = center - s->extent[k], above = center + s->extent[k];
            low = center < low ? center : low, high = center > high ? center : high;
            node->low[k] = below < node->low[k] ? below : node->low[k];
            node->high[k] = above > node->high[k] ? above : node->high[k];
        }
        if (high - low > widest)
            widest = high - low, middle = (low + high) / 2, node->axis = k;
    }
    if (count == 1) {
        node->axis = -1, node->other = first;
        return;
    }
    int32_t lower = 0;
    for (int32_t i = 0; i < count; i++)
        if (solids[first + i].center[node->axis] < middle) {
            Solid moved = solids[first + i];
            solids[first + i] = solids[first + lower];
            solids[first + lower++] = moved;
        }
    if (lower == 0 || lower == count || depth > UNEVEN_DEPTH)
        lower = count / 2;
    node->other = at + 2 * lower;
    grow(solids, first, lower, nodes, at + 1, depth + 1);
    grow(solids, first + lower, count - lower, nodes, node->other, depth + 1);
}

void build_tree(Solid *solids, int64_t count, Node *nodes) { grow(solids, 0, (int32_t)count, nodes, 0, 0); }

/* Narrow the stretch of a ray from `enter` to `leave` to where it lies between two parallel planes. */
static inline void clip(float low, float high, float inverse_direction, float *enter, float *leave)
{
    float a = low * inverse_direction, b = high * inverse_direction;
    *enter = most(*enter, least(a, b)), *leave = least(*leave, most(a, b));
}

static inline int meets(const Packet *p, const Node *node, const double *origin)
{
    float low[3], high[3];
    for (int k = 0; k < 3; k++)
        low[k] = (float)(node->low[k] - origin[k]), high[k] = (float)(node->high[k] - origin[k]);
    int any = 0;
    EACH_LANE {
        float enter = 0, leave = p->range[i];
        clip(low[0], high[0], p->inverse[0][i], &enter, &leave);
        clip(low[1], high[1], p->inverse[1][i], &enter, &leave);
        clip(low[2], high[2], p->inverse[2][i], &enter, &leave);
        any |= enter <= leave;
    }
    return any;
}

/* Shorten the rays that hit the solid. From inside it, a ray has a range of zero. */
static inline void strike(Packet *p, const Solid *s, const double *origin)
{
    float c[3], h[3], d[3][LANES]; /* the centre from the origin, half sizes and directions, on its own axes */
    for (int k = 0; k < 3; k++) {
        double along = 0;
        for (int j = 0; j < 3; j++)
            along += s->rotation[j][k] * (s->center[j] - origin[j]);
        float x = (float)s->rotation[0][k], y = (float)s->rotation[1][k], z = (float)s->rotation[2][k];
        c[k] = (float)along, h[k] = (float)s->half[k];
        EACH_LANE d[k][i] = x * p->direction[0][i] + y * p->direction[1][i] + z * p->direction[2][i];
    }
    float radius = (float)(s->circle + s->ball);
    /* Cross products give the distance by which a ray misses, without the cancellation of the usual formula. */
    if (s->ball > 0)
        EACH_LANE {
            float x = c[1] * d[2][i] - c[2] * d[1][i], y = c[2] * d[0][i] - c[0] * d[2][i];
            float z = c[0] * d[1][i] - c[1] * d[0][i], room = radius * radius - (x * x + y * y + z * z);
            float middle = c[0] * d[0][i] + c[1] * d[1][i] + c[2] * d[2][i], half = sqrtf(most(room, 0));
            float enter = most(middle - half, 0), leave = least(middle + half, p->range[i]);
            p->range[i] = (room >= 0) & (enter <= leave) ? enter : p->range[i];
        }
    else if (s->circle > 0)
        EACH_LANE {
            float x = fabsf(d[0][i]) < 1e-9f ? 1e-9f : d[0][i], y = d[1][i]; /* never quite along the axis */
            float level = x * x + y * y, miss = c[0] * y - c[1] * x, room = radius * radius * level - miss * miss;
            float middle = c[0] * x + c[1] * y, half = sqrtf(most(room, 0)), scale = 1 / level;
            float enter = most((middle - half) * scale, 0), leave = least((middle + half) * scale, p->range[i]);
            clip(c[2] - h[2], c[2] + h[2], inverse(d[2][i]), &enter, &leave);
            p->range[i] = (room >= 0) & (enter <= leave) ? enter : p->range[i];
        }
    else
        EACH_LANE {
            float enter = 0, leave = p->range[i];
            clip(c[0] - h[0], c[0] + h[0], inverse(d[0][i]), &enter, &leave);
            clip(c[1] - h[1], c[1] + h[1], inverse(d[1][i]), &enter, &leave);
            clip(c[2] - h[2], c[2] + h[2], inverse(d[2][i]), &enter, &leave);
            p->range[i] = enter <= leave ? enter : p->range[i];
        }
}

static void descend(Packet *p, const Solid *solids, const Node *nodes, const double *origin)
{
    int32_t waiting[STACK], count = 0;
    waiting[count++] = 0;
    while (count) {
        int32_t at = waiting[--count];
        const Node *node = nodes + at;
        if (!meets(p, node, origin))
            continue;
        if (node->axis < 0) {
            strike(p, solids + node->other, origin);
            continue;
        }
        /* The nearer child goes first, since what it hits hides much of the other. */
        int rising = p->direction[node->axis][0] > 0;
        waiting[count++] = rising ? node->other : at + 1;
        waiting[count++] = rising ? at + 1 : node->other;
    }
}

/* Shorten `ranges`, rows by columns, to the first hit. `directions` is 3 by rows by columns, in the world. */
void cast(const Solid *solids, const Node *nodes, const double *origin, const float *directions, int64_t rows,
          int64_t columns, float *ranges)
{
    for (int64_t top = 0; top < rows; top += SIDE)
        for (int64_t left = 0; left < columns; left += SIDE) {
            Packet p;
            int64_t rays[LANES]; /* a packet that hangs over the edge repeats the last rays */
            EACH_LANE {
                int64_t row = top + i / SIDE, column = left + i % SIDE;
                rays[i] = (row < rows ? row : rows - 1) * columns + (column < columns ? column : columns - 1);
            }
            for (int k = 0; k < 3; k++) {
                EACH_LANE p.direction[k][i] = directions[k * rows * columns + rays[i]];
                EACH_LANE p.inverse[k][i] = inverse(p.direction[k][i]);
            }
            EACH_LANE p.range[i] = ranges[rays[i]];
            descend(&p, solids, nodes, origin);
            EACH_LANE ranges[rays[i]] = p.range[i];
        }
}
