// Dumps of pg_dumpall. They hold CREATE DATABASE and CREATE TABLESPACE, which no transaction can.
#include "job-runner/source/postgres/load.h"

#include "job-runner/source/postgres/target.h"

#define LONGEST_HEAD_LINE MIB

// The starts of the lines that would create or change what the server has. Touching our own role could lock us out.
static const char SPARED_LINES[] =
    "SELECT format(form, name) FROM (SELECT 'ROLE', rolname FROM pg_roles UNION ALL "
    "  SELECT 'TABLESPACE', spcname FROM pg_tablespace) AS things (kind, name), "
    "LATERAL (VALUES ('CREATE ' || kind || ' %I;'), ('CREATE ' || kind || ' %I '), ('ALTER ' || kind || ' %I WITH '), "
    "  ('ALTER ' || kind || ' %I SET ')) AS forms (form)";

typedef struct {
    Sink sink;
    Strings spared;
    bool in_place, past_head;
    Buffer line;
} GlobalsFilter;

static Error *pass_line(GlobalsFilter *self) {
    auto_buffer Buffer line = self->line;
    self->line = (Buffer){0};
    self->past_head = text_starts_with(line.data, "\\connect ");
    VECTOR_EACH(start, &self->spared) {
        if (text_starts_with(line.data, *start)) return NULL;
    }
    const char *location =
        self->in_place && text_starts_with(line.data, "CREATE TABLESPACE ") ? strstr(line.data, " LOCATION '") : NULL;
    if (!location) return sink_write(self->sink.next, line.data, line.length);
    auto_free char *moved = text_format("%.*s LOCATION '';\n", (int)(location - line.data), line.data);
    return sink_write(self->sink.next, moved, strlen(moved));
}

static Error *filter_write(Sink *sink, const uint8_t *data, size_t length) {
    GlobalsFilter *self = (GlobalsFilter *)sink;
    while (length && !self->past_head) {
        const uint8_t *end = memchr(data, '\n', length);
        size_t taken = end ? (size_t)(end - data) + 1 : length;
        buffer_append(&self->line, data, taken);
        data += taken;
        length -= taken;
        if (end || self->line.length > LONGEST_HEAD_LINE) TRY(pass_line(self));
    }
    return sink_write(sink->next, data, length);
}

static Error *filter_finish(Sink *sink) {
    return pass_line((GlobalsFilter *)sink);
}

static void filter_release(Sink *sink) {
    strings_free(&((GlobalsFilter *)sink)->spared);
    buffer_free(&((GlobalsFilter *)sink)->line);
}

Error *postgres_spare_globals(PGconn *connection, bool in_place, Sink **chain) {
    GlobalsFilter *self = NEW(GlobalsFilter);
    *self = (GlobalsFilter){.sink = {filter_write, filter_finish, filter_release, *chain}, .in_place = in_place};
    *chain = &self->sink;
    return sql_column(connection, SPARED_LINES, NULL, &self->spared);
}

// With `clear`, makes room for each database of the dump. Without, only refuses those that hold data.
static Error *visit_databases(Source *source, const RestoreRequest *request, bool clear) {
    JSON_EACH(name, json_get(request->artifact, "facts.databases")) {
        RestoreRequest each = *request;
        each.name = json_text(name, "");
        auto_target Target target = {0};
        TRY(target_open(source, &each, &target));
        if (!clear || !target.exists) continue;
        // The dump creates every database but this one.
        if (!text_equal(each.name, "postgres"))
            TRY(target_drop(&target));
        else if (target.holds_data)
            TRY(sql_run(target.admin, POSTGRES_CLEAR_DATABASE, NULL, NULL));
        if (text_equal(each.name, "postgres")) TRY(sql_run(target.admin, "COMMIT", NULL, NULL));
    }
    return NULL;
}

Error *postgres_check_server(Source *source, const RestoreRequest *request) {
    if (!json_is(request->artifact, "name", request->name))
        return FAIL(ERROR_INVALID, "InvalidName", "Restore it to another server instead.",
                    "a dump of a whole server cannot be renamed");
    auto_server Server server = {0};
    auto_connection PGconn *connection = NULL;
    auto_tool Tool restorer = {0};
    auto_tool Tool psql = {0};
    TRY(server_reach(source, &server, &connection));
    TRY(load_find_tools(request->artifact, server_version(connection).text, &restorer, &psql));
    return visit_databases(source, request, false);
}

Error *postgres_open_server_restore(Source *source, const RestoreRequest *request, Sink **sink) {
    TRY(visit_databases(source, request, true));
    auto_server Server server = {0};
    auto_connection PGconn *connection = NULL;
    TRY(server_reach(source, &server, &connection));
    auto_sink Sink *chain = NULL;
    TRY(load_open(&(LoadOptions){.artifact = request->artifact,
                                 .version = server_version(connection).text,
                                 .failure_reason = "RestoreFailed",
                                 .server = &server,
                                 .database = PQdb(connection)},
                  &chain));
    TRY(postgres_spare_globals(connection, false, &chain));
    *sink = TAKE(chain);
    return NULL;
}
