#include "common/spec/slot_name.h"

#include "common/base/encoding.h"
#include "common/base/text.h"

#include <inttypes.h>

// A slot's name has at most 63 letters, digits and underscores. The hashes keep apart what that makes alike.
static char *name_part(const char *text, int limit, const char *hashed) {
    char *part = text_format("%.*s_%08" PRIx32, limit, text, (uint32_t)stable_hash(hashed));
    for (char *at = part; (at = strpbrk(at, "-."));) *at = '_';
    return part;
}

char *replication_slot_prefix(const char *namespace, const char *schedule) {
    auto_free char *full_name = text_format("%s/%s", namespace, schedule);
    auto_free char *part = name_part(schedule, 22, full_name);
    return text_format("holdfast_%s_", part);
}

char *replication_slot_name(const char *namespace, const char *schedule, const char *destination) {
    auto_free char *prefix = replication_slot_prefix(namespace, schedule);
    auto_free char *part = name_part(destination, 13, destination);
    return text_format("%s%s", prefix, part);
}
