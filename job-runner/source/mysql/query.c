#include "job-runner/source/mysql/query.h"

#include "job-runner/source/mysql/sql/statement.h"
#include "job-runner/stream/process.h"

#define STEP_MARK "holdfast step"
enum { LINE_LIMIT = 2 * STATEMENT_LIMIT, SCRIPT_SIZE = 1 << 20 };

char *mysql_session_settings(const MySql *server) {
    return text_format("SET SESSION sql_mode = '', time_zone = '+00:00', autocommit = 1, sql_safe_updates = 0, "
                       "sql_select_limit = 18446744073709551615, sql_big_selects = 1, sql_quote_show_create = 1, "
                       "character_set_results = binary, lock_wait_timeout = 60, wait_timeout = 2147483, "
                       "net_write_timeout = 3600, net_read_timeout = 3600, foreign_key_checks = 0%s;\n",
                       mysql_is_mariadb(server) ? ", max_statement_time = 0"
                                                : " /*!50708 , max_execution_time = 0 */"
                                                  " /*!80003 , information_schema_stats_expiry = 0 */");
}

typedef struct {
    Sink sink;
    RowHandler handler;
    Buffer line;
} RowSink;

static Error *end_line(RowSink *self) {
    auto_free char *line = buffer_take(&self->line);
    Row row = {0};
    char *rest = line;
    for (size_t i = 0; i < CELL_LIMIT; i++) {
        char *cell = strsep(&rest, "\t");
        if (cell) mysql_unescape(cell);
        row.cells[i] = cell ? cell : "";
    }
    return self->handler.on_row ? self->handler.on_row(self->handler.context, &row) : NULL;
}

static Error *write_rows(Sink *sink, const uint8_t *data, size_t length) {
    RowSink *self = (RowSink *)sink;
    for (const uint8_t *end = NULL; (end = memchr(data, '\n', length)); data = end + 1) {
        buffer_append(&self->line, data, (size_t)(end - data));
        length -= (size_t)(end - data) + 1;
        TRY(end_line(self));
    }
    buffer_append(&self->line, data, length);
    return self->line.length > LINE_LIMIT
               ? error_new_as(ERROR_PERMANENT, REASON_QUERY_FAILED, "the server's answer is too long")
               : NULL;
}

static void release_rows(Sink *sink) {
    buffer_free(&((RowSink *)sink)->line);
}

Sink *mysql_row_sink(RowHandler handler) {
    RowSink *self = NEW(RowSink);
    *self = (RowSink){.sink = {.write = write_rows, .release = release_rows}, .handler = handler};
    return &self->sink;
}

Error *mysql_each_row(const MySql *server, const char *database, const char *sql, RowHandler handler) {
    auto_strings Strings argv = mysql_client_command(server, database);
    strings_add(&argv, "--quick");
    auto_free char *settings = mysql_session_settings(server);
    auto_free char *text = text_format("%s%s", settings, sql);
    auto_close int script = -1;
    TRY(text_as_input(text, &script));
    auto_sink Sink *rows = mysql_row_sink(handler);
    return mysql_explain(process_run(
        &(ProcessOptions){
            .argv = &argv, .environment = &server->environment, .failure_reason = REASON_QUERY_FAILED, .input = script},
        rows));
}

Error *mysql_execute(const MySql *server, const char *database, const char *sql) {
    return mysql_each_row(server, database, sql, (RowHandler){0});
}

static Error *add_first_cell(void *list, const Row *row) {
    strings_add(list, row->cells[0]);
    return NULL;
}

Error *mysql_column(const MySql *server, const char *database, const char *sql, Strings *first_cells) {
    return mysql_each_row(server, database, sql, (RowHandler){add_first_cell, first_cells});
}

static Error *add_pair(void *object, const Row *row) {
    json_set_string(object, row->cells[0], row->cells[1]);
    return NULL;
}

Error *mysql_pairs(const MySql *server, const char *database, const char *sql, Json *object) {
    return mysql_each_row(server, database, sql, (RowHandler){add_pair, object});
}

typedef struct {
    const Steps *steps;
    size_t step;
    bool begun;
} Stepping;

static Error *follow_steps(void *context, const Row *row) {
    Stepping *self = context;
    int64_t step = 0;
    if (!*row->cells[0] && text_equal(row->cells[1], STEP_MARK) && text_to_integer(row->cells[2], &step) && step >= 0 &&
        (size_t)step < self->steps->count) {
        *self = (Stepping){.steps = self->steps, .step = (size_t)step, .begun = true};
        return NULL;
    }
    Row numbered = *row;
    numbered.step = self->step;
    return self->steps->on_row && self->begun ? self->steps->on_row(self->steps->context, &numbered) : NULL;
}

Error *mysql_run_steps(const MySql *server, const char *database, const Steps *steps) {
    for (size_t next = 0; next < steps->count;) {
        auto_buffer Buffer script = {0};
        for (; next < steps->count && script.length < SCRIPT_SIZE; next++) {
            auto_buffer Buffer step = {0};
            TRY(steps->write(steps->context, next, &step));
            if (step.length && !script.length && steps->opening) buffer_add(&script, steps->opening);
            if (step.length) buffer_format(&script, "SELECT '', '" STEP_MARK "', %zu;\n%s\n", next, step.data);
        }
        if (!script.length) break;
        Stepping stepping = {.steps = steps};
        auto_error Error *error = mysql_each_row(server, database, script.data, (RowHandler){follow_steps, &stepping});
        if (!error) continue;
        if (!stepping.begun || !mysql_is_refusal(error)) return TAKE(error);
        if (steps->on_refusal) TRY(steps->on_refusal(steps->context, stepping.step, error));
        next = stepping.step + 1;
    }
    return NULL;
}
