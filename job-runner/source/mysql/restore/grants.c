// Gives the backup's grants. They go by name, so this has to wait until the database is published.
#include "job-runner/source/mysql/restore/restore.h"

#include "job-runner/report/progress.h"

void write_grant(const Restore *self, const Json *grant, Buffer *sql) {
    auto_free char *statement = grant_statement(grant, self->task->name);
    // Otherwise a grant to an account that is missing would make one, with no password.
    bool creates_accounts = self->dialect.mariadb || self->dialect.version < 8000;
    if (statement)
        buffer_format(sql, "%s%s;\n", creates_accounts ? "SET sql_mode = 'NO_AUTO_CREATE_USER'; " : "", statement);
}

typedef struct {
    Restore *restore;
    VECTOR(const Json *) grants;
    Objects accounted_for; // the titles of grants that the server has, or has refused
} Granting;

static void granting_free(Granting *granting) {
    free(granting->grants.items);
    objects_free(&granting->accounted_for);
}

static Error *write_step(void *context, size_t step, Buffer *script) {
    const Granting *granting = context;
    write_grant(granting->restore, granting->grants.items[step], script);
    return NULL;
}

// A source keeps the grants on a column that was dropped, so a refusal is no fault of the backup.
static Error *note_refusal(void *context, size_t step, const Error *error) {
    Granting *granting = context;
    auto_free char *title = grant_title(granting->grants.items[step]);
    plan_note(&granting->restore->task->plan.differences, "the %s was not given: %s", title, error->message);
    names_add(&granting->accounted_for, title);
    return NULL;
}

static Error *expect_grants(Granting *granting) {
    auto_json Json *present = NULL;
    TRY(grants_read(granting->restore->target, &present));
    JSON_EACH(grant, present) {
        auto_free char *title = grant_title(grant);
        names_add(&granting->accounted_for, title);
    }
    auto_strings Strings missing = {0};
    VECTOR_EACH(grant, &granting->grants) {
        auto_free char *title = grant_title(*grant);
        if (!names_have(&granting->accounted_for, title)) strings_add(&missing, title);
    }
    auto_free char *titles = names_summary(&missing);
    return missing.count ? error_new(REASON_RESTORE_FAILED, "the restored database lacks the %s", titles) : NULL;
}

Error *give_grants(Restore *self) {
    CLEANUP(granting_free) Granting granting = {.restore = self};
    JSON_EACH(grant, self->grants) {
        *VECTOR_ADD(&granting.grants) = grant;
    }
    Steps steps = {
        .count = granting.grants.count, .write = write_step, .on_refusal = note_refusal, .context = &granting};
    auto_error Error *error = mysql_run_steps(&self->server, NULL, &steps);
    // Only on the scratch server is the login sure to see every grant.
    if (self->task->trial) return error || !steps.count ? TAKE(error) : expect_grants(&granting);
    if (error)
        progress_warn("not all of the backup's grants on \"%s\" were given: %s", self->task->name, error->message);
    return NULL;
}
