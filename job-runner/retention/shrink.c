#include "job-runner/retention/shrink.h"

#include "common/base/clock.h"

// Below this, headers outweigh data and a ratio means nothing.
#define SMALLEST_COMPARED KIB

static bool far_smaller(const ShrinkGuard *guard, int64_t size, int64_t reference) {
    return reference >= SMALLEST_COMPARED && size * 100 < reference * guard->percent;
}

static Shrinkage find_for_artifact(const ShrinkGuard *guard, const Catalog *catalog, const BackupFile *newest,
                                   int64_t now) {
    const Backup *newer = NULL;
    int64_t newer_size = 0, grace = guard->grace.seconds;
    VECTOR_EACH(backup, catalog) {
        const BackupFile *file = backup->state == BACKUP_SOUND ? backup_artifact(backup, newest->artifact) : NULL;
        if (!file) continue;
        if (newer && far_smaller(guard, newer_size, file->size) && far_smaller(guard, newest->size, file->size))
            return (Shrinkage){.small = newer,
                               .before = backup,
                               .artifact = newest->artifact,
                               .small_size = newer_size,
                               .size_before = file->size,
                               .until = newer->time + grace};
        if (backup->time + grace <= now || backup_file(backup, ACCEPTED_MARKER) ||
            text_equal(guard->accept, backup->id))
            break;
        newer = backup;
        newer_size = file->size;
    }
    return (Shrinkage){0};
}

Shrinkage shrinkage_find(const ShrinkGuard *guard, const Catalog *catalog, int64_t now) {
    const Backup *newest = catalog_newest_sound(catalog);
    if (!newest) return (Shrinkage){0};
    VECTOR_EACH(file, &newest->files) {
        Shrinkage found = file->artifact ? find_for_artifact(guard, catalog, file, now) : (Shrinkage){0};
        if (found.small) return found;
    }
    return (Shrinkage){0};
}

char *shrinkage_describe(const Shrinkage *shrinkage) {
    return text_format(
        "%s shrank from %s to %s in backup %s; pruning is held until %s, or until you accept that backup",
        shrinkage->artifact, size_label(shrinkage->size_before).text, size_label(shrinkage->small_size).text,
        shrinkage->small->id, time_label(shrinkage->until).text);
}
