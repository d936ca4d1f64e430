// Joins the archives of BASE_BACKUP, one for each tablespace and one for the data directory, and its manifest.
#include "job-runner/source/postgres/physical/physical.h"

#include "common/base/cancel.h"
#include "common/base/encoding.h"
#include "job-runner/report/progress.h"
#include "job-runner/source/postgres/physical/replication.h"
#include "job-runner/source/postgres/physical/tar.h"
#include "job-runner/source/postgres/postgres.h"
#include "job-runner/stream/compress.h"

#include <inttypes.h>

// The backup carries its own WAL, so it does not wait for the server's archiver.
#define COMMAND "BASE_BACKUP (LABEL 'holdfast', CHECKPOINT 'fast', WAL true, WAIT false, MANIFEST 'yes')"

// A copy that lacks these would refuse the WAL, drop commit times, or not take the original's load.
static const char *const SHARED_SETTINGS[] = {
    "max_connections",      "max_prepared_transactions", "max_locks_per_transaction",
    "max_worker_processes", "max_wal_senders",           "track_commit_timestamp",
    "wal_log_hints"};
static const uint8_t ZEROS[2 * TAR_BLOCK];

static Error *connect_to(Source *source, PGconn **connection) {
    auto_server Server server = {0};
    TRY(server_from_source(source, &server));
    TRY(server_await(&server));
    return replication_connect(&server, connection);
}

Error *base_backup_prepare(Source *source, VerifyLevel level) {
    auto_connection PGconn *connection = NULL;
    auto_tool Tool daemon = {0};
    TRY(connect_to(source, &connection));
    TRY(replication_identify(connection, &(ServerIdentity){0}));
    Label version = server_version(connection);
    if (level == VERIFY_LEVEL_RESTORE) TRY(tool_find(&POSTGRES_FAMILY, "postgres", version.text, TOOL_EXACT, &daemon));
    text_set(&source->origin.server_version, version.text);
    text_set(&source->origin.tool, "holdfast");
    text_set(&source->origin.tool_version, HOLDFAST_VERSION);
    source_add_item(source, BASE_BACKUP_NAME, FORMAT_BASE_BACKUP);
    return NULL;
}

typedef struct {
    Sink *out;
    TarParser parser;
    bool in_archive, skips_member;
    char *folder;    // of the tablespace whose archive this is; NULL for the data directory
    bool has_folder; // its own entry is written
    // The manifest's size must be known before it is written, so it waits in memory, compressed.
    Sink *manifest;
    Buffer packed_manifest;
    int64_t manifest_size;
    TarMember last;
} Joiner;

static void joiner_free(Joiner *self) {
    free(self->folder);
    sink_free(self->manifest);
    buffer_free(&self->packed_manifest);
}

static Error *write_header(Joiner *self, TarMember member, const char *name, char type, int64_t size) {
    tar_retype(&member, type, size);
    TRY(tar_rename(&member, name));
    return sink_write(self->out, member.header, TAR_BLOCK);
}

// A tablespace's folder takes the place of its link, so that no restore can reach the original's files.
static Error *begin_member(void *context, const TarMember *member) {
    Joiner *self = context;
    self->last = *member;
    self->skips_member = member->type == TAR_LINK;
    if (self->skips_member) return NULL;
    if (text_ends_with(member->name, "_init"))
        progress_warn("the server has unlogged tables, and a physical backup holds them without their rows");
    if (!self->folder) return sink_write(self->out, member->header, TAR_BLOCK);
    if (!self->has_folder) {
        TRY(write_header(self, *member, "pg_tblspc", TAR_DIRECTORY, 0));
        TRY(write_header(self, *member, self->folder, TAR_DIRECTORY, 0));
    }
    self->has_folder = true;
    auto_free char *name = text_format("%s/%s", self->folder, member->name);
    TRY(tar_rename(&self->last, name));
    return sink_write(self->out, self->last.header, TAR_BLOCK);
}

static Error *pass_data(void *context, const uint8_t *data, size_t length) {
    Joiner *self = context;
    return self->skips_member ? NULL : sink_write(self->out, data, length);
}

static Error *end_member(void *context, const TarMember *member) {
    return tar_padding(member->size) ? pass_data(context, ZEROS, tar_padding(member->size)) : NULL;
}

static Error *unexpected(void) {
    return error_new(REASON_DUMP_FAILED, "the server's base backup is not in the form that is expected");
}

static Error *end_archive(Joiner *self) {
    bool was_open = self->in_archive;
    self->in_archive = false;
    return was_open ? tar_check_end(&self->parser) : NULL;
}

static Error *begin_archive(Joiner *self, const char *name) {
    static const TarVisitor VISITOR = {.begin = begin_member, .data = pass_data, .end = end_member};
    TRY(end_archive(self));
    int digits = (int)strspn(name, "0123456789");
    if (!text_equal(digits ? name + digits : name, digits ? ".tar" : "base.tar")) return unexpected();
    text_replace(&self->folder, digits ? text_format("pg_tblspc/%.*s", digits, name) : NULL);
    self->parser = (TarParser){.visitor = &VISITOR, .context = self};
    self->in_archive = true;
    self->has_folder = false;
    return NULL;
}

static Error *take_message(Joiner *self, const CopyMessage *message) {
    const uint8_t *body = message->data + 1;
    size_t length = message->length - 1;
    switch (message->data[0]) {
    case 'n':
        return begin_archive(self, (const char *)body); // libpq ends each message with a NUL
    case 'p':
        return NULL;
    case 'm':
        if (self->manifest) return unexpected();
        self->manifest = zstd_compress_sink((CompressionOptions){.level = 1}, buffer_sink(&self->packed_manifest, GIB));
        return end_archive(self);
    case 'd':
        if (self->in_archive) return tar_parse(&self->parser, body, length);
        self->manifest_size += (int64_t)length;
        return self->manifest ? sink_write(self->manifest, body, length) : unexpected();
    default:
        return unexpected();
    }
}

static Error *end_tar(Joiner *self) {
    if (!self->manifest_size) return unexpected();
    TRY(sink_finish(self->manifest));
    TRY(write_header(self, self->last, SERVER_MANIFEST_FILE, TAR_FILE, self->manifest_size));
    Skipping borrowed = skipping_sink(0, self->out);
    auto_sink Sink *unpacking = zstd_decompress_sink(&borrowed.sink);
    Error *error = sink_write(unpacking, self->packed_manifest.data, self->packed_manifest.length);
    unpacking->next = NULL;
    TRY(error);
    TRY(sink_write(self->out, ZEROS, tar_padding(self->manifest_size)));
    return sink_write(self->out, ZEROS, sizeof ZEROS);
}

static Error *receive_position(PGconn *connection, char **lsn, int64_t *timeline) {
    auto_rows PGresult *row = NULL;
    TRY(sql_next_result(connection, &row));
    if (PQntuples(row) != 1 || PQnfields(row) != 2 || !text_to_integer(PQgetvalue(row, 0, 1), timeline))
        return unexpected();
    text_set(lsn, PQgetvalue(row, 0, 0));
    return NULL;
}

static Error *expect_result(PGconn *connection, ExecStatusType status) {
    auto_rows PGresult *result = NULL;
    TRY(sql_next_result(connection, &result));
    return PQresultStatus(result) == status ? NULL : unexpected();
}

// Bad page checksums show only in the results after the data.
static Error *receive_backup(PGconn *connection, BaseBackupFacts *facts, Sink *out) {
    CLEANUP(joiner_free) Joiner joiner = {.out = out};
    TRY(sql_send(connection, COMMAND));
    TRY(receive_position(connection, &facts->start_lsn, &facts->timeline));
    TRY(expect_result(connection, PGRES_TUPLES_OK)); // the tablespaces
    TRY(expect_result(connection, PGRES_COPY_OUT));
    for (;;) {
        auto_copy_message CopyMessage message = {0};
        TRY(cancel_check());
        TRY(sql_copy_read(connection, 0.2, &message));
        if (message.ended) break;
        if (message.data) TRY(take_message(&joiner, &message));
    }
    TRY(receive_position(connection, &facts->stop_lsn, &facts->timeline));
    TRY(sql_finish(connection, NULL));
    return end_tar(&joiner);
}

// The WAL is sent last. The slot keeps it until then, and goes with the connection.
static Error *reserve_wal(PGconn *connection) {
    auto_free char *token = random_hex(8);
    auto_free char *command =
        text_format("CREATE_REPLICATION_SLOT holdfast_base_%s TEMPORARY PHYSICAL (RESERVE_WAL)", token);
    SqlState state;
    auto_error Error *error = sql_attempt(connection, command, &state);
    if (!error || !*state.code) return TAKE(error);
    progress_warn("the backup has no replication slot, and fails if the server recycles WAL meanwhile: %s",
                  error->message);
    return NULL;
}

// Such as a link that the server leaves out, or a page with a wrong checksum.
static void pass_on_warning(void *context, const PGresult *notice) {
    (void)context;
    if (text_equal(PQresultErrorField(notice, PG_DIAG_SEVERITY_NONLOCALIZED), "WARNING"))
        progress_warn("the server warns: %s", text_or_empty(PQresultErrorField(notice, PG_DIAG_MESSAGE_PRIMARY)));
}

static Error *describe_server(PGconn *connection, BaseBackupFacts *facts) {
    ServerIdentity identity = {0};
    TRY(replication_identify(connection, &identity));
    base_backup_facts_free(facts);
    *facts = (BaseBackupFacts){.present = true,
                               .system_id = text_format("%" PRIu64, identity.system),
                               .segment_size = identity.segment_size,
                               .settings = json_object()};
    for (size_t i = 0; i < LENGTH(SHARED_SETTINGS); i++) {
        auto_free char *value = NULL;
        TRY(replication_show(connection, SHARED_SETTINGS[i], &value));
        json_set_string(facts->settings, SHARED_SETTINGS[i], value);
    }
    return NULL;
}

Error *base_backup_take(Source *source, Item *item, Sink *out) {
    BaseBackupFacts *facts = &item->facts.base_backup;
    auto_connection PGconn *connection = NULL;
    int64_t stopped = 0;
    TRY(connect_to(source, &connection));
    PQsetNoticeReceiver(connection, pass_on_warning, NULL);
    TRY(describe_server(connection, facts));
    TRY(reserve_wal(connection));
    Error *error = receive_backup(connection, facts, out);
    if (error && text_contains(error->message, "checksum verification"))
        error_hint(error, "The server's own files are damaged; the warnings name them. The earlier backups are kept.");
    TRY(error);
    TRY(replication_read_clock(connection, &stopped));
    text_set(&facts->stop_time, moment_label(stopped).text);
    return NULL;
}
