// Which moments the base backups and the WAL can restore, and by which way. Pure.
#pragma once

#include "common/types/generated/status.h"
#include "job-runner/wal/archive.h"
#include "job-runner/wal/bases.h"

typedef struct {
    Timeline timeline;
    Lsn start, end;
} WalLeg;
typedef VECTOR(WalLeg) WalLegs; // from a base backup's stop onwards

bool base_belongs_to(const WalBase *base, const WalChain *chain);
// Does unbroken WAL lead from the base backup to the end of the span? `legs` is optional, and the caller frees `items`.
bool base_leads_to(const WalBase *base, const WalChain *chain, const WalSpan *span, WalLegs *legs);
// Of those that lead to it: the newest that stopped by `moment`, and the oldest. NULL if there is none.
const WalBase *span_newest_base(const WalChain *chain, const WalSpan *span, const WalBases *bases, int64_t moment);
const WalBase *span_oldest_base(const WalChain *chain, const WalSpan *span, const WalBases *bases);
// The moment until which an earlier timeline was the server's. A restore to such a moment never uses this span.
int64_t span_succeeds_at(const WalChain *chain, const WalSpan *span);
// Names the WAL that is missing between a base backup and the span, which a chain only lacks if it is damaged.
Error *span_check_unbroken(const WalChain *chain, const WalSpan *span, const WalBases *bases) MUST_USE;

typedef struct {
    int64_t from, to; // moments
    const char *destination;
} WalWindow;
typedef VECTOR(WalWindow) WalWindows;
void wal_windows_free(WalWindows *windows);
#define auto_wal_windows CLEANUP(wal_windows_free)

bool span_window(const WalChain *chain, const WalSpan *span, const WalBases *bases, WalWindow *window);
void wal_windows_add(WalWindows *windows, const WalArchive *archive, const WalBases *bases, const char *destination);
// Joins those that touch, oldest first, and narrows them to whole seconds. Sorts `windows`.
RestoreWindowList wal_windows_describe(WalWindows *windows);

// The seconds that an idle server's stream lets pass between two chunks with no bytes. They grow with the idle time.
double idle_chunk_interval(const PointInTimeSpec *spec, double idle_seconds);
