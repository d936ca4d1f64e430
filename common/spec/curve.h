// retention.curve: how many backups should be younger than each age.
#pragma once

#include "common/base/error.h"

enum { CURVE_POINT_LIMIT = 32 };

typedef struct {
    size_t count;
    double ages[CURVE_POINT_LIMIT], counts[CURVE_POINT_LIMIT];
} Curve;

Error *curve_parse(const char *text, Curve *curve) MUST_USE; // "1d: 1, 3d: 2"
// A square root up to the first point, a power law between points, and the last one's continuation beyond them.
double curve_at(const Curve *curve, double age);
