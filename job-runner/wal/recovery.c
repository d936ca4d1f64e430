#include "job-runner/wal/recovery.h"

#include "common/base/cancel.h"
#include "job-runner/report/progress.h"
#include "job-runner/wal/objects.h"

void wal_recovery_free(WalRecovery *recovery) {
    free(recovery->legs.items);
    free(recovery->copies.items);
    *recovery = (WalRecovery){0};
}

WalRecovery wal_recovery_along(const WalCopy *copy, const WalSpan *span, const WalBase *base) {
    WalRecovery recovery = {.base = base, .moment = NEVER, .stored_to = larger(span->time, base->time)};
    base_leads_to(base, copy->chain, span, &recovery.legs);
    *VECTOR_ADD(&recovery.copies) = *copy;
    return recovery;
}

typedef struct {
    WalCopy copy;
    const WalSpan *span;
    const WalBase *base; // the newest that leads to it in time; NULL if none does
} Candidate;
typedef VECTOR(Candidate) Candidates;

static void candidates_free(Candidates *candidates) {
    free(candidates->items);
}

static Candidates candidates_for(const WalInventory *inventory, int64_t moment) {
    Candidates all = {0};
    VECTOR_EACH(stored, &inventory->stores) {
        VECTOR_EACH(chain, &stored->archive) {
            VECTOR_EACH(span, &chain->spans) {
                *VECTOR_ADD(&all) = (Candidate){.copy = {stored->destination, chain},
                                                .span = span,
                                                .base = span_newest_base(chain, span, &inventory->bases, moment)};
            }
        }
    }
    return all;
}

// Other copies need only share the timeline: a chunk that one of them lacks is looked for in the next.
static WalRecovery recovery_from(const Candidates *all, const Candidate *best) {
    WalRecovery recovery = wal_recovery_along(&best->copy, best->span, best->base);
    VECTOR_EACH(other, all) {
        if (other->copy.chain != best->copy.chain && other->span->timeline == best->span->timeline &&
            base_leads_to(best->base, other->copy.chain, other->span, NULL))
            *VECTOR_ADD(&recovery.copies) = other->copy;
    }
    return recovery;
}

static Error *find_break(const WalInventory *inventory, const Candidates *all, int64_t moment) {
    VECTOR_EACH(candidate, all) {
        const WalChain *chain = candidate->copy.chain;
        const WalSpan *span = candidate->span;
        if (span > chain->spans.items && span[-1].time < moment && (moment <= span->time || moment == NEVER))
            TRY(span_check_unbroken(chain, span, &inventory->bases));
    }
    return NULL;
}

static Error *outside_window(const WalInventory *inventory, const Candidates *all, int64_t moment) {
    auto_wal_windows WalWindows windows = wal_inventory_windows(inventory);
    auto_error Error *cause = find_break(inventory, all, moment);
    if (!windows.count)
        return FAIL(REASON_OUTSIDE_WINDOW,
                    "A window needs a base backup and the WAL after it. To restore a backup as it is, name its id.",
                    "%s cannot be restored, since there is no window%s%s", moment_label(moment).text, cause ? ": " : "",
                    cause ? cause->message : "");
    int64_t nearest = windows.items[0].from;
    VECTOR_EACH(window, &windows) {
        int64_t own = moment < window->from ? window->from : window->to;
        if (llabs(own - moment) < llabs(nearest - moment)) nearest = own;
    }
    return FAIL(REASON_OUTSIDE_WINDOW, "holdfast list --windows shows what can be restored.",
                "%s is outside every window%s%s; the nearest moment that can be restored is %s",
                moment_label(moment).text, cause ? ", because " : "", cause ? cause->message : "",
                moment_label(nearest).text);
}

Error *wal_recovery_to_moment(const WalInventory *inventory, int64_t moment, WalRecovery *recovery) {
    CLEANUP(candidates_free) Candidates all = candidates_for(inventory, moment);
    const Candidate *best = NULL;
    VECTOR_EACH(candidate, &all) {
        const WalSpan *span = candidate->span;
        if (!candidate->base || moment > span->time || moment < span_succeeds_at(candidate->copy.chain, span)) continue;
        if (!best || candidate->base->time > best->base->time) best = candidate;
    }
    if (!best) return outside_window(inventory, &all, moment);
    *recovery = recovery_from(&all, best);
    recovery->moment = moment;
    return NULL;
}

static bool reaches_further(const Candidate *candidate, const Candidate *other) {
    const WalSpan *span = candidate->span, *rival = other->span;
    if (span->time != rival->time) return span->time > rival->time;
    return span->timeline != rival->timeline ? span->timeline > rival->timeline : span->end > rival->end;
}

Error *wal_recovery_to_end(const WalInventory *inventory, WalRecovery *recovery) {
    CLEANUP(candidates_free) Candidates all = candidates_for(inventory, NEVER);
    const Candidate *best = NULL;
    int64_t newest_base = 0, newest_wal = 0;
    VECTOR_EACH(base, &inventory->bases) {
        newest_base = larger(newest_base, base->time);
    }
    VECTOR_EACH(candidate, &all) {
        newest_wal = larger(newest_wal, candidate->span->time);
        if (candidate->base && (!best || reaches_further(candidate, best))) best = candidate;
    }
    if (best && best->span->time < newest_base && best->base->time < newest_base) best = NULL;
    int64_t reachable = best ? larger(best->span->time, newest_base) : newest_base;
    if (newest_wal > reachable) {
        auto_error Error *cause = find_break(inventory, &all, NEVER);
        if (!cause) cause = error_new(REASON_OUTSIDE_WINDOW, "no base backup leads to the newest WAL");
        error_context(cause, "the latest state, of %s, cannot be restored", moment_label(newest_wal).text);
        if (best)
            return error_hint(TAKE(cause), "The nearest moment that can be restored is %s.",
                              moment_label(best->span->time).text);
        return error_hint(TAKE(cause), "To restore a backup as it is, name its id.");
    }
    if (best) *recovery = recovery_from(&all, best);
    return NULL;
}

// The place after the last chunk that starts at or before the position.
static size_t find_chunks(const WalChain *chain, Timeline timeline, Lsn position) {
    size_t low = 0, high = chain->chunks.count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        const WalChunk *chunk = &chain->chunks.items[middle];
        if (chunk->timeline != timeline ? chunk->timeline < timeline : chunk->start <= position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

Error *wal_recovery_read(const WalRecovery *recovery, Timeline timeline, Lsn position, WalChunk *chunk, Buffer *plain) {
    auto_error Error *first = NULL;
    VECTOR_EACH(copy, &recovery->copies) {
        for (size_t i = find_chunks(copy->chain, timeline, position); i--;) {
            *chunk = copy->chain->chunks.items[i];
            if (chunk->timeline != timeline || chunk->start + CHUNK_LIMIT <= position) break;
            if (chunk_end(chunk) <= position) continue;
            TRY(cancel_check());
            buffer_free(plain);
            Error *error = chunk_read(copy->destination->store, copy->chain, chunk, recovery->keyring, plain);
            if (!error && first) progress_warn("used another copy of the WAL instead: %s", first->message);
            if (!error) return NULL;
            error_keep_first(&first, error_context(error, "destination \"%s\"", copy->destination->name));
        }
    }
    return first ? TAKE(first) : error_new(REASON_BACKUP_DAMAGED, "the WAL at %s is missing", lsn_label(position).text);
}

Error *wal_recovery_read_history(const WalRecovery *recovery, Timeline timeline, Buffer *history) {
    auto_error Error *first = NULL;
    VECTOR_EACH(copy, &recovery->copies) {
        const WalFork *fork = chain_fork(copy->chain, timeline);
        if (!fork) continue;
        buffer_free(history);
        Error *error = fork_read(copy->destination->store, copy->chain, fork, history);
        if (!error) return NULL;
        error_keep_first(&first, error);
    }
    return first ? TAKE(first) : error_new(REASON_BACKUP_DAMAGED, "the history of timeline %u is missing", timeline);
}
