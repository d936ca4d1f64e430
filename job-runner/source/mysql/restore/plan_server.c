// Whether the target server can take what the dump holds.
#include "job-runner/source/mysql/restore/restore.h"

#include "job-runner/source/mysql/sql/settings.h"

typedef struct {
    const char *variable, *value;
} Need;

typedef struct {
    Restore *restore;
    VECTOR(Need) list;
} Needs;

static void needs_free(Needs *needs) {
    free(needs->list.items);
}

static Error *ask_for_need(void *context, size_t step, Buffer *script) {
    const Needs *needs = context;
    const Need *need = &needs->list.items[step];
    auto_json Json *values = json_build("{'sql_mode':%s}", need->value);
    auto_free char *mode = settings_sql_mode(values, needs->restore->dialect);
    auto_free char *value = mysql_literal(text_equal(need->variable, "sql_mode") ? mode : need->value);
    buffer_format(script, "SET %s = %s; SET NAMES utf8mb4, sql_mode = '';", need->variable, value);
    return NULL;
}

static void skip_engine(Restore *self, const char *engine) {
    auto_strings Strings tables = {0};
    OBJECTS_EACH(object, &self->dump.objects) {
        const Object *table = object->table ? objects_find(&self->dump.objects, KIND_TABLE, object->table) : object;
        if (!table || !text_equal(table->engine, engine)) continue;
        if (table == object) strings_add(&tables, table->name);
        plan_skip(self, object);
    }
    auto_free char *names = names_summary(&tables);
    trial_note_gap(
        self->task,
        "the scratch server lacks the engine %s, so these tables were not tried: %s; if it keeps its rows on "
        "the server, set toolsImage to an image that has it built in",
        engine, names);
}

static Error *note_lack(void *context, size_t step, const Error *error) {
    (void)error;
    const Needs *needs = context;
    const Need *need = &needs->list.items[step];
    RestoreTask *task = needs->restore->task;
    bool engine = text_equal(need->variable, "default_storage_engine"), zone = text_equal(need->variable, "time_zone");
    const char *what = engine                                   ? "engine"
                       : zone                                   ? "time zone"
                       : text_equal(need->variable, "sql_mode") ? "sql_mode"
                                                                : "collation";
    if (task->trial && engine)
        skip_engine(needs->restore, need->value);
    else if (task->trial)
        plan_add_problem(
            &task->plan,
            INCONCLUSIVE("the scratch server lacks the %s %s: set toolsImage to an image of the source's own version",
                         what, need->value));
    else
        plan_add_problem(&task->plan, FAIL(REASON_TARGET_UNSUITABLE,
                                           engine ? "Install that engine's plugin on the target."
                                           : zone ? "Load the target's time zone tables, with mysql_tzinfo_to_sql."
                                                  : "Restore into a server of the source's family and version.",
                                           "the target lacks the %s %s", what, need->value));
    return NULL;
}

static Error *check_needs(Restore *self) {
    CLEANUP(needs_free) Needs needs = {.restore = self};
    JSON_EACH(variable, contents_needs(&self->dump)) {
        JSON_EACH(value, variable) {
            *VECTOR_ADD(&needs.list) = (Need){variable->string, value->string};
        }
    }
    if (self->options.collation) *VECTOR_ADD(&needs.list) = (Need){"collation_connection", self->options.collation};
    return mysql_run_steps(
        &self->server, NULL,
        &(Steps){.count = needs.list.count, .write = ask_for_need, .on_refusal = note_lack, .context = &needs});
}

// These refuse or alter a table that the source had. MySQL lets only some users turn them off for their session.
static Error *relax_session(Restore *self) {
    TargetVariables *variables = &self->variables;
    const struct {
        const char *name;
        bool *on;
    } strict[] = {{"innodb_strict_mode", &variables->innodb_strict_mode},
                  {"sql_require_primary_key", &variables->requires_primary_key},
                  {"restrict_fk_on_non_standard_key", &variables->restricts_foreign_keys},
                  {"sql_generate_invisible_primary_key", &variables->generates_invisible_primary_key}};
    for (size_t i = 0; i < LENGTH(strict); i++) {
        if (!*strict[i].on) continue;
        auto_free char *sql = text_format("SET SESSION %s = OFF;\n", strict[i].name);
        auto_error Error *error = mysql_execute(&self->server, NULL, sql);
        if (error && !mysql_is_refusal(error)) return TAKE(error);
        if (error) continue;
        buffer_add(&self->opening, sql);
        *strict[i].on = false;
    }
    buffer_add(&self->opening, "/*M!100304 SET SESSION system_versioning_alter_history = KEEP */;\n");
    if (self->variables.generates_invisible_primary_key)
        plan_note(&self->task->plan.differences,
                  "a table without a primary key gets an invisible one, since the user may not turn "
                  "sql_generate_invisible_primary_key off; SESSION_VARIABLES_ADMIN lets it");
    return NULL;
}

static void check_largest_value(Restore *self) {
    LargestValue largest = contents_largest_value(&self->dump);
    int64_t size = largest.size, limit = self->variables.max_allowed_packet;
    if (size <= limit) return;
    plan_add_problem(&self->task->plan,
                     error_hint(error_new(REASON_TARGET_UNSUITABLE,
                                          "table %s has a value of %s, but the target's max_allowed_packet is %s",
                                          largest.table, size_label(size).text, size_label(limit).text),
                                "Run: SET GLOBAL max_allowed_packet = %lld", ((long long)size / MIB + 1) * MIB));
}

static void check_writable(Restore *self) {
    bool exempt = rights_allow_globally(&self->rights, "SUPER") ||
                  rights_allow_globally(&self->rights, "READ_ONLY ADMIN") ||
                  rights_allow_globally(&self->rights, "CONNECTION_ADMIN");
    if (self->variables.super_read_only || (self->variables.read_only && !exempt))
        plan_add_problem(&self->task->plan,
                         FAIL(REASON_TARGET_UNSUITABLE, "Restore into the primary.", "the target is read-only"));
}

// Another family or version has other names for some types, and prints some values in another way.
static void allow_for_version(Restore *self) {
    const ManifestEntry *artifact = self->task->artifact;
    Fingerprint *exemptions = self->task->plan.exemptions;
    if (!artifact->origin.server_version) return;
    bool same_family = text_equal(artifact->origin.family, self->server.family->family);
    int64_t version = version_rank(artifact->origin.server_version, 2);
    if (same_family && version == self->dialect.version && !self->variables.generates_invisible_primary_key) return;
    fingerprint_exempt(exemptions, (EntryName){.aspect = ASPECT_COLUMNS});
    fingerprint_exempt(exemptions, (EntryName){.aspect = ASPECT_INDEXES});
    fingerprint_note_omission(exemptions, "how the target lists columns and indexes, since it is not as the source is");
    if (!same_family || self->variables.generates_invisible_primary_key) {
        fingerprint_exempt(exemptions, (EntryName){.aspect = ASPECT_CONTENT});
        fingerprint_note_omission(exemptions, "the values in rows, which the target keeps in another form");
    }
    if (!same_family || version > self->dialect.version)
        plan_note(&self->task->plan.differences, "the backup is of %s %s, and %s %s may not take all of it",
                  mysql_family_named(artifact->origin.family)->title, artifact->origin.server_version,
                  self->server.family->title, self->server.version);
}

Error *plan_server(Restore *self) {
    check_writable(self);
    check_largest_value(self);
    TRY(check_needs(self));
    TRY(relax_session(self));
    allow_for_version(self);
    return NULL;
}
