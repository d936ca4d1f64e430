#include "job-runner/retention/result.h"

void prune_result_free(PruneResult *result) {
    prune_decision_list_free(&result->keep);
    prune_decision_list_free(&result->delete);
    free(result->hold);
    free(result->note);
    *result = (PruneResult){0};
}

void prune_result_describe(const PruneResult *result, DestinationStatus *status) {
    status->prune = result->hold ? PRUNE_OUTCOME_HELD : PRUNE_OUTCOME_DONE;
    RECORD_SET(status, pruned, (int64_t)result->delete.count);
    RECORD_SET(status, backups, (int64_t)result->keep.count);
    RECORD_SET(status, total_bytes, result->kept_bytes);
    if (result->locked) RECORD_SET(status, locked, result->locked);
    text_set(&status->note, result->note);
}

void prune_record(PruneResult *result, const Destination *destination, const char *id, int64_t time, int64_t size,
                  const Strings *reasons) {
    PruneDecisionList *list = reasons->count ? &result->keep : &result->delete;
    PruneDecision *decision = VECTOR_ADD(list);
    *decision = (PruneDecision){.id = text_copy(id),
                                .time = time,
                                .size = size,
                                .has_size = true,
                                .destination = text_copy(destination->name),
                                .reasons = strings_copy(reasons)};
    if (reasons->count)
        result->kept_bytes += size;
    else
        strings_add(&decision->reasons, "no rule keeps it");
}

Error *prune_spare_if_locked(const Destination *destination, const StoredObject *object, int64_t now, Strings *reasons,
                             PruneResult *result) {
    int64_t until = 0;
    if (destination->store->driver->locked_until)
        TRY(destination->store->driver->locked_until(destination->store, object, &until));
    if (until <= now) return NULL;
    strings_take(reasons, until == NEVER ? text_copy("under a legal hold")
                                         : text_format("locked until %s", time_label(until).text));
    result->locked++;
    return NULL;
}
