#include "job-runner/wal/windows.h"

#include <math.h>

bool base_belongs_to(const WalBase *base, const WalChain *chain) {
    return base->system == chain->id.system && base->segment_size == chain->id.segment_size &&
           base->time >= chain->id.since;
}

static bool is_stored(const WalChain *chain, const WalLeg *leg) {
    VECTOR_EACH(span, &chain->spans) {
        if (span->timeline == leg->timeline && span->start <= leg->start && leg->end <= span->end) return true;
    }
    return leg->start == leg->end;
}

bool base_leads_to(const WalBase *base, const WalChain *chain, const WalSpan *span, WalLegs *legs) {
    if (!base_belongs_to(base, chain)) return false;
    for (WalLeg leg = {.timeline = span->timeline, .end = span->end};;) {
        const WalFork *fork = leg.timeline == base->timeline ? NULL : chain_fork(chain, leg.timeline);
        if (!fork && leg.timeline != base->timeline) return false;
        leg.start = fork ? fork->lsn : base->stop;
        if (leg.start > leg.end || !is_stored(chain, &leg)) return false;
        if (legs) *VECTOR_INSERT(legs, 0) = leg;
        if (!fork) return true;
        leg = (WalLeg){.timeline = fork->parent, .end = fork->lsn};
    }
}

const WalBase *span_newest_base(const WalChain *chain, const WalSpan *span, const WalBases *bases, int64_t moment) {
    const WalBase *newest = NULL;
    VECTOR_EACH(base, bases) {
        if (base->time <= moment && (!newest || base->time > newest->time) && base_leads_to(base, chain, span, NULL))
            newest = base;
    }
    return newest;
}

const WalBase *span_oldest_base(const WalChain *chain, const WalSpan *span, const WalBases *bases) {
    const WalBase *oldest = NULL;
    VECTOR_EACH(base, bases) {
        if ((!oldest || base->time < oldest->time) && base_leads_to(base, chain, span, NULL)) oldest = base;
    }
    return oldest;
}

int64_t span_succeeds_at(const WalChain *chain, const WalSpan *span) {
    int64_t moment = 0;
    VECTOR_EACH(other, &chain->spans) {
        if (other->timeline < span->timeline) moment = larger(moment, other->time);
    }
    return moment;
}

#define BROKEN(...) \
    FAIL(REASON_BACKUP_DAMAGED, "Make a backup now, and find out what removed objects from the store.", __VA_ARGS__)

Error *span_check_unbroken(const WalChain *chain, const WalSpan *span, const WalBases *bases) {
    const WalSpan *before = span > chain->spans.items ? span - 1 : NULL;
    // What lies before the first base backup is of no use, and pruning may have been cut short there.
    if (!before || !span_oldest_base(chain, before, bases)) return NULL;
    const WalFork *fork = chain_fork(chain, span->timeline);
    Lsn from = before->end, to = span->start;
    Timeline timeline = before->timeline;
    if (span->timeline != timeline) {
        if (!fork) return BROKEN("the history of timeline %u is missing from %s", span->timeline, chain->folder);
        if (before->end < fork->lsn) {
            to = fork->lsn;
        } else {
            from = fork->lsn;
            timeline = span->timeline;
        }
    }
    if (from >= to) return NULL;
    return BROKEN("the WAL from %s to %s, which begins in segment %s, is missing from %s", lsn_label(from).text,
                  lsn_label(to).text, segment_name(timeline, from, chain->id.segment_size).text, chain->folder);
}

void wal_windows_free(WalWindows *windows) {
    free(windows->items);
}

bool span_window(const WalChain *chain, const WalSpan *span, const WalBases *bases, WalWindow *window) {
    const WalBase *base = span_oldest_base(chain, span, bases);
    if (!base) return false;
    *window = (WalWindow){.from = larger(base->time, span_succeeds_at(chain, span)), .to = span->time};
    return window->from <= window->to;
}

void wal_windows_add(WalWindows *windows, const WalArchive *archive, const WalBases *bases, const char *destination) {
    VECTOR_EACH(chain, archive) {
        VECTOR_EACH(span, &chain->spans) {
            WalWindow window = {0};
            if (!span_window(chain, span, bases, &window)) continue;
            window.destination = destination;
            *VECTOR_ADD(windows) = window;
        }
    }
}

static int earliest_first(const void *a, const void *b) {
    const WalWindow *first = a, *second = b;
    return (first->from > second->from) - (first->from < second->from);
}

RestoreWindowList wal_windows_describe(WalWindows *windows) {
    RestoreWindowList list = {0};
    if (windows->count) qsort(windows->items, windows->count, sizeof(WalWindow), earliest_first);
    for (size_t i = 0; i < windows->count;) {
        int64_t from = windows->items[i].from, to = windows->items[i].to;
        RestoreWindow joined = {.present = true};
        for (; i < windows->count && windows->items[i].from <= to; i++) {
            const WalWindow *window = &windows->items[i];
            to = larger(to, window->to);
            if (!strings_contain(&joined.destinations, window->destination))
                strings_add(&joined.destinations, window->destination);
        }
        strings_sort(&joined.destinations);
        joined.from = (from + MICROSECONDS - 1) / MICROSECONDS;
        joined.to = to / MICROSECONDS;
        if (joined.from <= joined.to)
            *VECTOR_ADD(&list) = joined;
        else
            restore_window_free(&joined);
    }
    return list;
}

double idle_chunk_interval(const PointInTimeSpec *spec, double idle_seconds) {
    double bound = (double)spec->max_data_loss.seconds;
    return fmin(fmax(idle_seconds, bound / 2), fmax(bound, MINUTE));
}
