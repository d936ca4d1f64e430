// Targets for PostgreSQL's WAL, the names that it is stored under, and base backups.
#include "tests/fuzz/fuzz.h"

#include "job-runner/source/postgres/physical/physical.h"
#include "job-runner/wal/records.h"
#include "job-runner/wal/windows.h"

static Error *visit_record(void *unused, WalRecord *record) {
    (void)unused;
    record_transaction_moment(record);
    if (record_confine_tablespace(record) && record_byte_position(record, record->length - 1, MIB) < record->start)
        abort();
    return NULL;
}

static Error *wal_records(const Buffer *input) {
    // A record with a right CRC is rarely made by chance, so its readers also get the input as it is.
    WalRecord record = {.length = (uint32_t)input->length};
    memcpy(record.head, buffer_text(input), (size_t)smaller((int64_t)input->length, RECORD_HEAD_SIZE));
    TRY(visit_record(NULL, &record));
    WalParser parser = {.segment_size = MIB, .position = WAL_PAGE_SIZE, .visit = visit_record};
    const uint8_t *data = (const uint8_t *)buffer_text(input);
    TRY(wal_parse(&parser, data, input->length / 2));
    return wal_parse(&parser, data + input->length / 2, input->length - input->length / 2);
}

static Error *wal_names(const Buffer *input) {
    auto_strings Strings names = strings_split(buffer_text(input), "\n");
    auto_objects ObjectList objects = {0};
    auto_wal_archive WalArchive archive = {0};
    auto_wal_windows WalWindows windows = {0};
    VECTOR_EACH(name, &names) {
        VECTOR_ADD(&objects)->key = text_format("wal/%s", *name);
    }
    wal_archive_add_objects(&archive, "wal", &objects);
    WalBases bases = {&(WalBase){.system = 7, .segment_size = MIB, .timeline = 1, .stop = 8, .time = 1}, 1};
    wal_windows_add(&windows, &archive, &bases, "disk");
    CLEANUP(restore_window_list_free) RestoreWindowList described = wal_windows_describe(&windows);
    VECTOR_EACH(window, &described) {
        if (window->from > window->to) abort();
    }
    history_find_end(buffer_text(input), 1, &(Lsn){0}, &(Timeline){0});
    VECTOR_EACH(chain, &archive) {
        VECTOR_EACH(span, &chain->spans) {
            TRY(span_check_unbroken(chain, span, &bases));
        }
    }
    return NULL;
}

static Error *base_backup(const Buffer *input) {
    const BaseBackupFacts facts = {.system_id = "7",
                                   .segment_size = MIB,
                                   .timeline = 1,
                                   .start_lsn = "0/0",
                                   .stop_lsn = "0/0",
                                   .stop_time = "2026-01-01T00:00:00Z"};
    Sink *check = NULL;
    TRY(base_backup_open_check(&(ManifestEntry){.facts.base_backup = facts}, &check));
    return pour(input, check);
}

const Target WAL_TARGETS[] = {
    {"wal-records", wal_records}, {"wal-names", wal_names}, {"base-backup", base_backup}, {0}};
