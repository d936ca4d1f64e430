#include "job-runner/retention/thinning.h"

#include <math.h>
#include <stdlib.h>

// A tournament tree over the backups: each node holds the position of the least valuable one below it.
typedef struct {
    size_t leaves, *winners;
    double *values;
} Tournament;

static void replay(Tournament *tree, size_t node) {
    size_t newer = tree->winners[2 * node], older = tree->winners[2 * node + 1];
    tree->winners[node] = tree->values[older] < tree->values[newer] ? older : newer; // on a tie the newer goes
}

static void revalue(Tournament *tree, size_t position, double value) {
    tree->values[position] = value;
    for (size_t node = (tree->leaves + position) / 2; node; node /= 2) replay(tree, node);
}

void curve_thin(const Curve *curve, int64_t now, const int64_t *times, size_t count, bool *kept) {
    auto_free double *heights = allocate(count * sizeof *heights);
    auto_free size_t *newer = allocate(count * sizeof *newer);
    auto_free size_t *older = allocate(count * sizeof *older);
    for (size_t i = 0; i < count; i++) {
        kept[i] = true;
        heights[i] = curve_at(curve, (double)(now - times[i]));
        newer[i] = i - 1;
        older[i] = i + 1;
    }
    if (count <= 2) return;
    size_t leaves = 2;
    while (leaves < count) leaves *= 2;
    auto_free size_t *winners = allocate(2 * leaves * sizeof *winners);
    auto_free double *values = allocate(leaves * sizeof *values);
    Tournament tree = {.leaves = leaves, .winners = winners, .values = values};
    for (size_t i = 0; i < leaves; i++) {
        winners[leaves + i] = i;
        values[i] = i > 0 && i + 1 < count ? heights[i + 1] - heights[i - 1] : INFINITY;
    }
    for (size_t node = leaves - 1; node; node--) replay(&tree, node);

    double wanted = round(heights[count - 1] - heights[0]) + 2;
    for (size_t left = count; (double)left > wanted; left--) {
        size_t dropped = winners[1], neighbours[] = {newer[dropped], older[dropped]};
        kept[dropped] = false;
        older[neighbours[0]] = neighbours[1];
        newer[neighbours[1]] = neighbours[0];
        revalue(&tree, dropped, INFINITY);
        for (size_t i = 0; i < 2; i++) {
            size_t position = neighbours[i];
            if (position > 0 && position + 1 < count)
                revalue(&tree, position, heights[older[position]] - heights[newer[position]]);
        }
    }
}
