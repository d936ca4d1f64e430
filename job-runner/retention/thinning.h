// Curve retention, as a pure function.
#pragma once

#include "common/spec/curve.h"

// `times` are newest first and not after `now`. Keeps the newest, the oldest, and as many between as the curve rises
// between those two, by dropping again and again the one whose neighbours are closest on the curve.
void curve_thin(const Curve *curve, int64_t now, const int64_t *times, size_t count, bool *kept);
