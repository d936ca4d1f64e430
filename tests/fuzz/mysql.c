// A dump of MySQL, through its survey and through each rewriting of its statements.
#include "tests/fuzz/fuzz.h"

#include "job-runner/source/mysql/restore/restore.h"
#include "job-runner/source/restore_steps.h"

static Error *rewrite(void *context, Statement *statement, const Subject *subject, DumpPosition *position) {
    Restore *restore = context;
    const Object *object =
        subject->verb >= VERB_CREATE ? objects_find(&restore->dump.objects, subject->kind, subject->name) : NULL;
    if (!object || subject->verb == VERB_DROP) return NULL;
    Program program = {.statement = *statement, .subject = *subject, .settings = position->settings.values};
    if (kind_is_stored(object->kind)) {
        rewrite_table(restore, statement, subject, object);
    } else if (subject->verb == VERB_CREATE && subject->kind == object->kind) {
        rewrite_for_trying(restore, &program, object);
        rewrite_for_target(restore, &program, false);
    }
    free(statement_print(statement));
    free(settings_print(position->settings.values, restore->dialect));
    return NULL;
}

static Error *dump(const Buffer *input) {
    CLEANUP(contents_free) DumpContents surveyed = contents_new("shop");
    TRY(pour(input, contents_sink(&surveyed, NULL)));
    auto_json Json *survey = json_object();
    contents_store(&surveyed, survey);
    RestoreTask task = {.artifact = &(ManifestEntry){0},
                        .spec = &(ScheduleSpec){0},
                        .name = "copy",
                        .ownership = OWNERSHIP_AUTO,
                        .trial = input->length % 2};
    Restore restore = {.task = &task, .renamed = true, .dump = contents_recall("shop", survey, false)};
    names_add(&restore.taken, "buyer");
    Error *error = pour(input, dump_reader_sink((DumpHandler){.on_statement = rewrite, .context = &restore}, NULL));
    JSON_EACH(grant, json_get(restore.dump.about, "notes.grants")) {
        free(grant_statement(grant, "shop"));
    }
    contents_free(&restore.dump);
    objects_free(&restore.taken);
    buffer_free(&restore.late_defaults);
    buffer_free(&restore.late_constraints);
    strings_free(&task.gaps);
    return error;
}

const Target MYSQL_TARGETS[] = {{"mysql-dump", dump}, {0}};
