// Physical backups, as places in the WAL from which a recovery can start.
#pragma once

#include "job-runner/backup/manifest.h"
#include "job-runner/wal/lsn.h"

#define FORMAT_BASE_BACKUP "pgbase.tar"
#define BASE_BACKUP_NAME "cluster"

typedef struct {
    char *id;
    uint64_t system;
    int64_t segment_size;
    Timeline timeline;
    Lsn start, stop;
    int64_t time; // the moment of its stop, which is the first that it can be recovered to
} WalBase;
typedef VECTOR(WalBase) WalBases;
void wal_bases_free(WalBases *bases);
#define auto_wal_bases CLEANUP(wal_bases_free)

bool artifact_is_base_backup(const ManifestEntry *artifact);
bool backup_is_base_backup(const Backup *backup);
Error *wal_base_read(const ManifestEntry *artifact, WalBase *base) MUST_USE; // leaves the id NULL

// Adds the catalog's sound and whole base backups that `bases` lacks. Each costs a request, unless `known` has it.
Error *wal_bases_load(Store *store, const Catalog *catalog, const WalBases *known, WalBases *bases) MUST_USE;
const WalBase *wal_bases_find(const WalBases *bases, const char *id);
