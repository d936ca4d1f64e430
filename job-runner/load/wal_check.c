#include "job-runner/load/wal_check.h"

#include "common/base/cancel.h"
#include "common/spec/status.h"
#include "job-runner/wal/objects.h"

static Error *check_hashes(Store *store, const WalChain *chain, const WalSpan *span) {
    const WalFork *fork = chain_fork(chain, span->timeline);
    auto_buffer Buffer history = {0};
    if (fork) TRY(fork_read(store, chain, fork, &history));
    VECTOR_EACH(chunk, &chain->chunks) {
        TRY(cancel_check());
        if (chunk->length && chunk->timeline == span->timeline && chunk->start >= span->start &&
            chunk->start < span->end)
            TRY(chunk_read(store, chain, chunk, NULL, NULL));
    }
    return NULL;
}

static Error *replay(const Schedule *schedule, const WalRecovery *recovery, Verification *verification) {
    CLEANUP(source_close) Source source = source_open(&POSTGRES_SOURCE, &schedule->spec->source, &schedule->secrets);
    VECTOR_EACH(destination, &schedule->destinations) {
        const Backup *backup = destination->error ? NULL : catalog_find(&destination->catalog, recovery->base->id);
        if (!backup || backup->state != BACKUP_SOUND) continue;
        auto_manifest Manifest manifest = {0};
        TRY(manifest_load(destination->store, backup, &manifest));
        Readback readback = {.sources = &(Sources){&source, 1},
                             .spec = schedule->spec,
                             .artifact = manifest.artifacts.items,
                             .keyring = recovery->keyring,
                             .trial = true,
                             .recovery = recovery};
        return readback_run(&readback, destination->store, backup->folder, verification);
    }
    return backup_not_found(schedule, recovery->base->id);
}

// Takes `outcome`.
static void add_result(CopyVerificationList *results, const StoredWal *stored, const WalSpan *span,
                       Verification verification, Error *outcome) {
    auto_error Error *error = outcome;
    if (error) problem_set_error(&verification.cause, error);
    if (error || !verification.result) verification.result = error ? VERDICT_FAILED : VERDICT_PASSED;
    *VECTOR_ADD(results) =
        (CopyVerification){.id = text_format("wal-until-%s", time_label(span->time / MICROSECONDS).text),
                           .destination = text_copy(stored->destination->name),
                           .verification = verification};
}

Error *wal_check(const Schedule *schedule, const WalInventory *inventory, const StoredWal *stored,
                 const Keyring *keyring, CopyVerificationList *results) {
    VECTOR_EACH(chain, &stored->archive) {
        VECTOR_EACH(span, &chain->spans) {
            Verification verification = {.level = keyring ? VERIFY_LEVEL_RESTORE : VERIFY_LEVEL_CHECKSUM};
            const WalBase *base = span_oldest_base(chain, span, &inventory->bases);
            Error *error = span_check_unbroken(chain, span, &inventory->bases);
            if (!error && !base) continue;
            if (!error) error = check_hashes(stored->destination->store, chain, span);
            if (!error && keyring) {
                auto_wal_recovery WalRecovery recovery =
                    wal_recovery_along(&(WalCopy){stored->destination, chain}, span, base);
                recovery.keyring = keyring;
                error = replay(schedule, &recovery, &verification);
            }
            add_result(results, stored, span, verification, error);
            TRY(cancel_check());
        }
    }
    return NULL;
}
