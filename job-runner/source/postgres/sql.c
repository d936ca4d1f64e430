// Statements on an open connection.
#include "job-runner/source/postgres/connection.h"

#include "common/base/cancel.h"

#include <poll.h>

static Error *statement_error(const PGconn *connection, const PGresult *result) {
    const char *state = PQresultErrorField(result, PG_DIAG_SQLSTATE),
               *message = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    // Lost connections, rollbacks, lack of resources, locks, shutdowns, and a table dropped under us.
    bool passing = !state || text_starts_with(state, "08") || text_starts_with(state, "40") ||
                   text_starts_with(state, "53") || text_starts_with(state, "55") || text_starts_with(state, "57") ||
                   text_equal(state, "42P01");
    Error *error = error_new(passing ? ERROR_TRANSIENT : ERROR_PERMANENT, "QueryFailed", "%s",
                             message ? message : PQerrorMessage(connection));
    return text_equal(state, "42501") ? error_hint(error_recast(error, ERROR_PERMANENT, "PermissionDenied"),
                                                   "Grant the user the rights in docs/sources/postgres.md.")
                                      : error;
}

static Error *await_result(PGconn *connection) {
    while (PQisBusy(connection)) {
        if (cancel_requested()) {
            char reason[256];
            PGcancel *cancel = PQgetCancel(connection);
            PQcancel(cancel, reason, sizeof reason);
            PQfreeCancel(cancel);
            return cancel_check();
        }
        poll(&(struct pollfd){PQsocket(connection), POLLIN, 0}, 1, 200);
        if (!PQconsumeInput(connection)) return statement_error(connection, NULL);
    }
    return NULL;
}

Error *sql_run(PGconn *connection, const char *sql, const char *parameter, PGresult **rows) {
    if (!(parameter ? PQsendQueryParams(connection, sql, 1, NULL, &parameter, NULL, NULL, 0)
                    : PQsendQuery(connection, sql)))
        return statement_error(connection, NULL);
    auto_rows PGresult *last = NULL;
    auto_error Error *error = NULL;
    for (;;) {
        TRY(await_result(connection));
        PGresult *result = PQgetResult(connection);
        if (!result) break;
        PQclear(last);
        last = result;
        ExecStatusType status = PQresultStatus(result);
        if (status == PGRES_COPY_IN || status == PGRES_COPY_OUT)
            return error_new(ERROR_PERMANENT, "QueryFailed", "COPY is not allowed here");
        if (status != PGRES_COMMAND_OK && status != PGRES_TUPLES_OK)
            error_keep_first(&error, statement_error(connection, result));
    }
    if (!error && rows) *rows = TAKE(last);
    return TAKE(error);
}

Error *sql_column(PGconn *connection, const char *sql, const char *parameter, Strings *values) {
    auto_rows PGresult *rows = NULL;
    TRY(sql_run(connection, sql, parameter, &rows));
    for (int i = 0; i < PQntuples(rows) && PQnfields(rows); i++) strings_add(values, PQgetvalue(rows, i, 0));
    return NULL;
}

Error *sql_value(PGconn *connection, const char *sql, const char *parameter, char **value) {
    auto_strings Strings values = {0};
    TRY(sql_column(connection, sql, parameter, &values));
    *value = values.count ? text_copy(values.items[0]) : NULL;
    return NULL;
}

Error *sql_command(PGconn *connection, const char *template, const char *const *arguments) {
    auto_buffer Buffer sql = {0};
    for (const char *at = template; *at; at++) {
        if (*at != '%') {
            buffer_append(&sql, at, 1);
            continue;
        }
        const char *argument = *arguments++;
        char *quoted = (*++at == 'I' ? PQescapeIdentifier : PQescapeLiteral)(connection, argument, strlen(argument));
        if (!quoted) return error_new(ERROR_INVALID, "InvalidName", "\"%s\": %s", argument, PQerrorMessage(connection));
        buffer_add(&sql, quoted);
        PQfreemem(quoted);
    }
    return sql_run(connection, buffer_text(&sql), NULL, NULL);
}
