#include "job-runner/source/postgres/pooler.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"

enum { ROUNDS = 4, SECONDS_FOR_SECOND_SESSION = 2 };

static const char BACKEND[] = "SELECT pg_catalog.pg_backend_pid()";

// Leaves `*backend` NULL if the pool has no session to spare, which shows that the idle first one is still ours.
static Error *hold_other_backend(PGconn *other, char **backend) {
    TRY(sql_send(other, "BEGIN"));
    for (double end = clock_monotonic() + SECONDS_FOR_SECOND_SESSION; sql_is_busy(other);) {
        if (clock_monotonic() > end) return NULL;
        TRY(cancel_sleep(0.002));
    }
    auto_error Error *refusal = sql_finish(other, NULL);
    if (!refusal) return sql_value(other, BACKEND, NULL, backend);
    // A pooler in statement mode allows no transaction at all.
    if (text_contains(refusal->message, "pooling")) *backend = text_copy("");
    return NULL;
}

// Such a pooler sooner or later gives our session to another client, or another session to us.
static Error *shares_sessions(PGconn *connection, const char *conninfo, const char *first, bool *shares) {
    auto_connection PGconn *other = require_memory(PQconnectdb(conninfo));
    for (int round = 0; round < ROUNDS && !*shares && PQstatus(other) == CONNECTION_OK; round++) {
        auto_free char *theirs = NULL;
        auto_free char *ours = NULL;
        TRY(hold_other_backend(other, &theirs));
        if (!theirs) return NULL;
        *shares = !*theirs || text_equal(theirs, first);
        if (!*shares) TRY(sql_value(connection, BACKEND, NULL, &ours));
        *shares |= !text_equal(ours, first);
        if (*theirs) TRY(sql_run(other, "ROLLBACK", NULL, NULL));
    }
    return NULL;
}

Error *pooler_check(PGconn *connection, const char *conninfo) {
    auto_free char *backend = NULL;
    TRY(sql_value(connection, BACKEND, NULL, &backend));
    // A pooler makes up the process id that it tells its client at the start.
    if (!backend || strtol(backend, NULL, 10) == PQbackendPID(connection)) return NULL;
    bool shares = false;
    TRY(shares_sessions(connection, conninfo, backend, &shares));
    if (!shares) return NULL;
    return FAIL(REASON_TRANSACTION_POOLER,
                "Give the host and port of the server itself, or of a pool with pool_mode = session.",
                "%s:%s is a pooler that shares its sessions between clients, so a dump or a restore through it would "
                "leave its settings to your application",
                PQhost(connection), PQport(connection));
}
