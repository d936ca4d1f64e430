// Further connections to a staging database. They take turns with the session at a table's rows, and build indexes side
// by side. Each such statement locks one table, so they cannot deadlock.
#include "job-runner/source/postgres/restore/database.h"

#define ROWS_PER_TURN (128 * KIB)

typedef struct {
    PGconn *connection;
    size_t settings_made;
    Statement building; // while it does
    bool copying;
} Worker;

struct Workers {
    VECTOR(Worker) all;
    char *copy;   // the statement of the rows under way
    size_t turn;  // 0 for the session, and else a worker's place plus one
    size_t dealt; // bytes in this turn
};

Error *workers_open(Database *database, int64_t count) {
    Workers *self = database->load.workers = NEW(Workers);
    for (int64_t i = 0; i < count; i++)
        TRY(restore_connect(database->restore, database->working_name, &VECTOR_ADD(&self->all)->connection));
    return NULL;
}

void workers_close(Workers *workers) {
    if (!workers) return;
    VECTOR_EACH(worker, &workers->all) {
        PQfinish(worker->connection);
        pg_statement_free(&worker->building);
    }
    free(workers->all.items);
    free(workers->copy);
    free(workers);
}

static Error *catch_up(const Load *load, Worker *worker) {
    for (; worker->settings_made < load->settings.count; worker->settings_made++)
        TRY(sql_run(worker->connection, load->settings.items[worker->settings_made], NULL, NULL));
    return NULL;
}

// A statement that failed is run once more by the session, which knows what else to try.
static Error *collect(Database *database, Worker *worker) {
    if (!worker->building.text) return NULL;
    auto_statement Statement statement = worker->building;
    worker->building = (Statement){0};
    SqlState state = {""};
    auto_error Error *error = sql_finish(worker->connection, &state);
    return error && *state.code ? pg_statement_run(database, &statement, statement.text) : TAKE(error);
}

Error *workers_await(Database *database) {
    if (!database->load.workers) return NULL;
    VECTOR_EACH(worker, &database->load.workers->all) {
        TRY(collect(database, worker));
    }
    return NULL;
}

// With every worker busy, the session builds it itself.
Error *workers_start_statement(Database *database, const Statement *statement) {
    VECTOR_EACH(worker, &database->load.workers->all) {
        if (worker->building.text && sql_is_busy(worker->connection)) continue;
        TRY(collect(database, worker));
        TRY(catch_up(&database->load, worker));
        TRY(sql_send(worker->connection, statement->text));
        worker->building = pg_statement_parse(text_copy(statement->text), statement->backslash_escapes);
        return NULL;
    }
    return pg_statement_run(database, statement, statement->text);
}

Error *workers_start_copy(Database *database, const char *sql) {
    Workers *self = database->load.workers;
    text_replace(&self->copy, text_copy(sql));
    self->turn = self->dealt = 0;
    return NULL;
}

// A worker joins a table only when its turn comes, which for a small table is never.
Error *workers_deal_rows(Database *database, const char *data, size_t length) {
    Workers *self = database->load.workers;
    Worker *worker = self->turn ? &self->all.items[self->turn - 1] : NULL;
    if (worker && !worker->copying) {
        TRY(catch_up(&database->load, worker));
        TRY(sql_send(worker->connection, self->copy));
        TRY(sql_finish(worker->connection, NULL));
        worker->copying = true;
    }
    TRY(sql_copy_write(worker ? worker->connection : database->load.session, data, length));
    self->dealt += length;
    if (self->dealt < ROWS_PER_TURN || data[length - 1] != '\n') return NULL;
    self->dealt = 0;
    self->turn = (self->turn + 1) % (self->all.count + 1);
    return NULL;
}

Error *workers_end_copy(Database *database, SqlState *state) {
    VECTOR_EACH(worker, &database->load.workers->all) {
        if (worker->copying) TRY(sql_copy_end(worker->connection, state));
        worker->copying = false;
    }
    return NULL;
}
