#include "common/spec/curve.h"

#include "common/base/clock.h"

#include <math.h>

#define CURVE_ERROR(...) \
    FAIL(REASON_INVALID_SPEC, "Write ages and counts that both rise, as in \"1d: 1, 3d: 2, 10d: 5\".", __VA_ARGS__)

Error *curve_parse(const char *text, Curve *curve) {
    auto_strings Strings points = strings_split(text, ",");
    if (!points.count || points.count > CURVE_POINT_LIMIT) return CURVE_ERROR("a curve has 1 to 32 points");
    *curve = (Curve){0};
    VECTOR_EACH(point, &points) {
        auto_strings Strings words = strings_split(text_trim(*point), " \t");
        auto_free char *compact = strings_join(&words, "");
        char *count_text = compact;
        const char *age_text = strsep(&count_text, ":");
        int64_t age = 0, count = 0;
        size_t index = curve->count++;
        if (!duration_parse(age_text, &age) || !text_to_integer(count_text, &count))
            return CURVE_ERROR("\"%s\" is not an age and a count", *point);
        if (age <= 0 || count <= 0) return CURVE_ERROR("\"%s\": neither the age nor the count can be zero", *point);
        if (index && (double)age <= curve->ages[index - 1])
            return CURVE_ERROR("\"%s\" is out of order: its age is not above the one before", *point);
        if (index && (double)count < curve->counts[index - 1]) return CURVE_ERROR("\"%s\": the count falls", *point);
        curve->ages[index] = (double)age;
        curve->counts[index] = (double)count;
    }
    return NULL;
}

double curve_at(const Curve *curve, double age) {
    if (curve->count == 1 || age <= curve->ages[0]) return curve->counts[0] * sqrt(age / curve->ages[0]);
    size_t next = 1;
    while (next + 1 < curve->count && age > curve->ages[next]) next++;
    double exponent =
        log(curve->counts[next] / curve->counts[next - 1]) / log(curve->ages[next] / curve->ages[next - 1]);
    return curve->counts[next - 1] * pow(age / curve->ages[next - 1], exponent);
}
