/* Runs rays.c on what standard input holds, in buffers of exactly the right size, and prints the ranges. */

#include <stdio.h>
#include <stdlib.h>

#include "rays.c"

static void *take(size_t size)
{
    void *data = malloc(size);
    if (fread(data, 1, size, stdin) != size)
        exit(2);
    return data;
}

int main(void)
{
    int64_t *sizes = take(3 * sizeof(int64_t)), count = sizes[0], rays = sizes[1] * sizes[2];
    Solid *solids = take(count * sizeof(Solid));
    double *origin = take(3 * sizeof(double));
    float *directions = take(3 * rays * sizeof(float)), *ranges = take(rays * sizeof(float));
    Node *nodes = malloc((2 * count - 1) * sizeof(Node));
    build_tree(solids, count, nodes);
    cast(solids, nodes, origin, directions, sizes[1], sizes[2], ranges);
    fwrite(ranges, sizeof(float), rays, stdout);
    free(sizes), free(solids), free(origin), free(directions), free(ranges), free(nodes);
    return 0;
}
