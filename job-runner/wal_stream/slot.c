#include "job-runner/wal_stream/slot.h"

#include "common/base/encoding.h"
#include "common/spec/slot_name.h"

#define STATE_DUPLICATE "42710"
#define STATE_MISSING "42704"
#define STATE_IN_USE "55006"

char *slot_name(const Schedule *schedule, const char *destination) {
    return replication_slot_name(schedule->namespace, schedule->name, destination);
}

// `harmless` are the states in which another stream of this schedule has done the same, or is doing it.
static Error *run_command(PGconn *connection, const char *harmless, const char *format, const char *slot) {
    auto_free char *command = SQL_FORMAT(format, slot);
    SqlState state;
    auto_error Error *error = sql_attempt(connection, command, &state);
    if (error && sql_state_is(state, "53400"))
        error_hint(error, "Raise max_replication_slots, or drop a slot that is unused.");
    return *state.code && sql_state_is(state, harmless) ? NULL : TAKE(error);
}

static Error *read_slot(PGconn *connection, const char *slot, SlotState *state) {
    auto_free char *command = SQL_FORMAT("READ_REPLICATION_SLOT %I", slot);
    auto_rows PGresult *row = NULL;
    *state = (SlotState){0};
    TRY(sql_run(connection, command, NULL, &row));
    if (PQntuples(row) == 1 && PQnfields(row) >= 3 && lsn_parse(PQgetvalue(row, 0, 1), &state->position))
        state->timeline = (Timeline)strtoul(PQgetvalue(row, 0, 2), NULL, 10);
    return NULL;
}

Error *slot_renew(PGconn *connection, const char *slot, SlotState *state) {
    TRY(run_command(connection, STATE_MISSING " " STATE_IN_USE, "DROP_REPLICATION_SLOT %I", slot));
    TRY(run_command(connection, STATE_DUPLICATE, "CREATE_REPLICATION_SLOT %I PHYSICAL (RESERVE_WAL)", slot));
    TRY(read_slot(connection, slot, state));
    return state->position ? NULL : error_new(REASON_QUERY_FAILED, "the new replication slot %s holds no WAL", slot);
}

Error *slot_ensure(PGconn *connection, const char *slot, SlotState *state) {
    TRY(read_slot(connection, slot, state));
    return state->position ? NULL : slot_renew(connection, slot, state);
}

static Error *advance_by_report(PGconn *connection, const char *slot, Lsn stored, Timeline timeline, Lsn streaming_at) {
    bool started = false;
    auto_error Error *error = replication_start(connection, slot, timeline, streaming_at, &started);
    if (error && text_contains(error->message, "is active for PID")) return NULL;
    if (error || !started) return TAKE(error);
    TRY(replication_report(connection, streaming_at, stored, false));
    TRY(replication_report(connection, streaming_at, 0, false));
    return replication_stop(connection);
}

static Error *advance_by_sql(const Server *server, const char *slot, Lsn stored) {
    auto_connection PGconn *connection = NULL;
    auto_strings Strings named = {0};
    if (server->database) strings_add(&named, server->database);
    TRY(server_connect_anywhere(server, &named, &connection));
    Label position = lsn_label(stored);
    return SQL_COMMAND(connection,
                       "SELECT pg_replication_slot_advance(slot_name, %L) FROM pg_replication_slots "
                       "WHERE slot_name = %L AND restart_lsn <= %L AND NOT active",
                       position.text, slot, position.text);
}

// A new slot starts at the last checkpoint. A temporary one shows where that is, and holds the WAL meanwhile.
static Error *advance_by_renewal(PGconn *connection, const char *slot, const SlotState *current, Lsn stored) {
    auto_free char *token = random_hex(8);
    auto_free char *guard = text_format("holdfast_guard_%s", token);
    SlotState fresh = {0};
    TRY(run_command(connection, "", "CREATE_REPLICATION_SLOT %I TEMPORARY PHYSICAL (RESERVE_WAL)", guard));
    TRY(read_slot(connection, guard, &fresh));
    if (fresh.position > current->position && fresh.position <= stored) TRY(slot_renew(connection, slot, &fresh));
    return run_command(connection, "", "DROP_REPLICATION_SLOT %I", guard);
}

Error *slot_advance(const Server *server, PGconn *connection, const char *slot, Lsn stored, Timeline timeline,
                    Lsn streaming_at) {
    SlotState current = {0};
    auto_free char *standbys = NULL;
    TRY(slot_ensure(connection, slot, &current));
    if (stored < current.position) return NULL;
    TRY(replication_show(connection, "synchronous_standby_names", &standbys));
    // Even one report of a flush position would count in place of a real standby's.
    if (!strchr(standbys, '*') && !strcasestr(standbys, REPLICATION_APPLICATION))
        return advance_by_report(connection, slot, stored, timeline, streaming_at);
    auto_error Error *refused = advance_by_sql(server, slot, stored);
    return refused ? advance_by_renewal(connection, slot, &current, stored) : NULL;
}

Error *schedule_server(const Schedule *schedule, Source *source, Server *server) {
    *source = source_open(&POSTGRES_SOURCE, &schedule->spec->source, &schedule->secrets);
    return server_from_source(source, server);
}

// The replication protocol lists no slots, so this needs an ordinary connection.
static Error *list_slots(const Schedule *schedule, const Server *server, Strings *slots) {
    auto_connection PGconn *connection = NULL;
    auto_free char *prefix = replication_slot_prefix(schedule->namespace, schedule->name);
    TRY(server_connect_anywhere(server, NULL, &connection));
    return sql_column(connection, "SELECT slot_name FROM pg_replication_slots WHERE starts_with(slot_name, $1)", prefix,
                      slots);
}

Error *slots_drop(const Schedule *schedule, bool only_unused, Strings *dropped) {
    CLEANUP(source_close) Source source = {0};
    auto_server Server server = {0};
    auto_connection PGconn *connection = NULL;
    auto_strings Strings slots = {0};
    auto_strings Strings in_spec = {0};
    TRY(schedule_server(schedule, &source, &server));
    TRY(server_await(&server));
    TRY(replication_connect(&server, &connection));
    VECTOR_EACH(destination, &schedule->spec->destinations) {
        strings_take(&in_spec, slot_name(schedule, destination->name));
    }
    auto_error Error *unlisted = list_slots(schedule, &server, &slots);
    if (unlisted) strings_append(&slots, &in_spec);
    VECTOR_EACH(slot, &slots) {
        if (only_unused && strings_contain(&in_spec, *slot)) continue;
        TRY(run_command(connection, STATE_MISSING, "DROP_REPLICATION_SLOT %I WAIT", *slot));
        strings_add(dropped, *slot);
    }
    return NULL;
}
