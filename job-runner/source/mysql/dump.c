#include "job-runner/report/progress.h"
#include "job-runner/source/mysql/contents.h"
#include "job-runner/source/mysql/driver.h"
#include "job-runner/source/mysql/observation.h"
#include "job-runner/source/mysql/omissions.h"
#include "job-runner/source/mysql/rights.h"
#include "job-runner/stream/process.h"

#define SYSTEM_DATABASES "('mysql', 'sys', 'information_schema', 'performance_schema')"

static Error *prepare(Source *source, VerifyLevel level) {
    auto_mysql MySql server = {0};
    TRY(mysql_open(source, &server));
    auto_tool Tool tool = {0};
    auto_tool Tool daemon = {0};
    TRY(tool_find(server.family, mysql_is_mariadb(&server) ? "mariadb-dump mysqldump" : "mysqldump", server.version,
                  TOOL_EXACT, &tool));
    if (level == VERIFY_LEVEL_RESTORE) TRY(mysql_find_daemon(server.family, server.version, &daemon));
    text_set(&source->origin.tool, basename(tool.path));
    text_set(&source->origin.tool_version, tool.version);
    text_replace(&source->tool, TAKE(tool.path));
    auto_strings Strings found = {0};
    TRY(mysql_column(&server, NULL,
                     "SELECT schema_name FROM information_schema.schemata WHERE schema_name NOT IN " SYSTEM_DATABASES
                     " AND schema_name NOT REGEXP '^" STAGING_DATABASE_PREFIX "[0-9a-f]{16}(_old)?$' ORDER BY 1",
                     &found));
    return source_add_databases(source, &found, "sql");
}

static Error *inspect(Source *source, Item *item) {
    auto_mysql MySql server = {0};
    TRY(mysql_open(source, &server));
    auto_json Json *answers = json_object();
    TRY(mysql_pairs(&server, item->name,
                    "SELECT 'characterSet', @@character_set_database; SELECT 'collation', @@collation_database;\n"
                    "SELECT 'size', IF(COUNT(*), COALESCE(SUM(data_length), 0), -1) FROM information_schema.tables "
                    "WHERE " TABLE_IS_HERE ";\n"
                    "SHOW GLOBAL VARIABLES WHERE variable_name IN (" SCRATCH_SETTINGS ")",
                    answers));
    if (!json_get(answers, "size"))
        return error_new(REASON_QUERY_FAILED, "the server's answer about \"%s\" is cut short", item->name);
    MysqlFacts *facts = &item->facts.mysql;
    text_set(&facts->character_set, json_string(answers, "characterSet"));
    text_set(&facts->collation, json_string(answers, "collation"));
    RECORD_SET(&item->facts, empty, json_is(answers, "size", "-1"));
    item->estimate = larger(0, strtoll(json_text(answers, "size"), NULL, 10));
    JSON_COPY(answers, NULL, "characterSet", "collation", "size");
    cJSON_Delete(facts->settings);
    facts->settings = TAKE(answers);
    return NULL;
}

// Passes the tool's output on, adds the notes after its heading, and sees what it holds.
typedef struct {
    Sink sink;
    Sink *out;
    Json *notes; // until they are written
    bool begun, at_line_start;
    DumpContents contents;
    Sink *reader;
    Error *unreadable;
    Objects objects;
    DumpScope scope;
    Observation observation;
} Dump;

static void dump_free(Dump *self) {
    observation_free(&self->observation);
    objects_free(&self->objects);
    sink_free(self->reader);
    contents_free(&self->contents);
    error_free(self->unreadable);
    cJSON_Delete(self->notes);
    scope_free(&self->scope);
}

// The heading is line comments, after MariaDB's sandbox comment if there is one.
static size_t heading_length(Dump *self, const uint8_t *data, size_t length) {
    size_t at = 0;
    for (; at < length && (!self->at_line_start || data[at] == '-' || (data[at] == '/' && !self->begun)); at++) {
        self->begun = true;
        self->at_line_start = data[at] == '\n';
    }
    return at;
}

static Error *write_dump(Sink *sink, const uint8_t *data, size_t length) {
    Dump *self = (Dump *)sink;
    if (!self->unreadable) self->unreadable = sink_write(self->reader, data, length);
    if (self->unreadable || self->contents.objects.list.count) TRY(observation_dump_began(&self->observation));
    size_t heading = self->notes ? heading_length(self, data, length) : length;
    TRY(sink_write(self->out, data, heading));
    if (heading == length) return NULL;
    auto_json Json *notes = TAKE(self->notes);
    auto_free char *json = json_print(notes);
    auto_free char *line = text_format(NOTES_MARK "%s\n", json);
    TRY(sink_write(self->out, line, strlen(line)));
    return sink_write(self->out, data + heading, length - heading);
}

static Error *take_stock(Dump *self, Place place) {
    TRY(omissions_add_unseen(place, &self->scope));
    TRY(observation_read_activity(&self->observation));
    TRY(catalog_read_tables(place, &self->objects));
    TRY(catalog_read_programs(place, &self->objects));
    OBJECTS_EACH(object, &self->objects) {
        if (scope_leaves_out(&self->scope, object)) object->fate = FATE_KEPT;
    }
    TRY(omissions_warn_of_rows(place, &self->objects, &self->scope));
    self->notes = json_build("{'scope':%j}", scope_write(&self->scope));
    auto_json Json *grants = NULL;
    TRY(grants_read(place, &grants));
    json_set(self->notes, "grants", TAKE(grants));
    return mysql_pairs(
        place.server, place.database,
        "/*M!100500 SELECT 'comment', schema_comment FROM information_schema.schemata WHERE " SCHEMA_IS_HERE " */;\n"
        "/*!80016 SELECT 'encryption', default_encryption FROM "
        "information_schema.schemata WHERE " SCHEMA_IS_HERE " */;",
        self->notes);
}

static Strings dump_command(const Source *source, const Dump *self, Place place) {
    Strings argv = mysql_command(place.server, source->tool);
    // No --databases, which would bake the name in, and no tablespaces, which need the PROCESS right.
    STRINGS_ADD(&argv, "--single-transaction", "--quick", "--routines", "--triggers", "--hex-blob", "--no-tablespaces");
    if (!self->scope.limits.no_events) strings_add(&argv, "--events");
    if (!mysql_is_mariadb(place.server)) strings_add(&argv, "--set-gtid-purged=OFF");
    OBJECTS_EACH(object, &self->objects) {
        if (object->kind <= KIND_VIEW && text_starts_with(object->name, STAGING_PREFIX))
            strings_take(&argv, text_format("--ignore-table=%s.%s", place.database, object->name));
    }
    strings_append(&argv, &source->spec.mysql.extra_args);
    // Without its header a dump has no time zone, and without its closing comment no sign that it is whole.
    STRINGS_ADD(&argv, "--skip-compact", "--comments", "--", place.database);
    return argv;
}

// Takes `error`.
static Error *name_the_grant(Place place, Error *error) {
    auto_rights Rights rights = {0};
    auto_error Error *unknown = error_is(error, REASON_PERMISSION_DENIED) ? rights_read(place, &rights) : NULL;
    if (unknown || !rights.account) return error;
    auto_free char *on_database = rights_grant_statement(&rights, "SELECT, SHOW VIEW, TRIGGER, EVENT", place.database);
    auto_free char *on_routines = rights_routine_grant(&rights, mysql_dialect(place.server));
    return error_hint(error, "Run: %s; %s", on_database, on_routines);
}

static void warn_of_lost_definers(const Dump *self, const char *database) {
    if (!self->scope.limits.no_view_definers) return;
    OBJECTS_EACH(object, &self->objects) {
        if (object->kind != KIND_VIEW || object->fate == FATE_KEPT) continue;
        progress_warn("with --compatible in extraArgs, the views of \"%s\" are saved without DEFINER and SQL SECURITY, "
                      "and will run with the rights of the user who restores them",
                      database);
        return;
    }
}

static Error *dump(Source *source, Item *item, bool take_fingerprint, Sink *out) {
    auto_mysql MySql server = {0};
    TRY(mysql_open(source, &server));
    Place place = {&server, item->name};
    CLEANUP(dump_free)
    Dump self = {.sink.write = write_dump,
                 .out = out,
                 .at_line_start = true,
                 .contents = contents_new(item->name),
                 .scope = scope_of_arguments(&source->spec.mysql.extra_args, item->name)};
    self.reader = contents_sink(&self.contents, NULL);
    self.observation = (Observation){
        .place = place, .objects = &self.objects, .scope = &self.scope, .wants_fingerprint = take_fingerprint};
    TRY(take_stock(&self, place));
    warn_of_lost_definers(&self, item->name);
    auto_json Json *grants = json_copy(json_get(self.notes, "grants"));
    auto_strings Strings argv = dump_command(source, &self, place);
    TRY(observation_start(&self.observation));
    ProcessOptions tool = {.argv = &argv, .environment = &server.environment, .failure_reason = REASON_DUMP_FAILED};
    TRY(name_the_grant(place, mysql_explain(process_run(&tool, &self.sink))));
    if (!self.unreadable) self.unreadable = sink_finish(self.reader);
    if (self.unreadable)
        progress_warn("Holdfast will not be able to restore the dump of \"%s\": %s", item->name,
                      self.unreadable->message);
    TRY(observation_finish(&self.observation, self.unreadable ? NULL : &self.contents.objects, &item->fingerprint));
    if (item->fingerprint) grants_describe(item->fingerprint, grants);
    return NULL;
}

// No program reads a dump without running it, so this is the most that can be told.
static Error *open_check(Source *source, const ManifestEntry *artifact, Sink **sink) {
    (void)source, (void)artifact;
    *sink = TEXT_TRAILER_SINK(DUMP_TRAILER);
    return NULL;
}

const SourceDriver MYSQL_SOURCE = {.engine = ENGINE_MYSQL,
                                   .prepare = prepare,
                                   .inspect = inspect,
                                   .dump = dump,
                                   .open_check = open_check,
                                   .restore = &MYSQL_RESTORE};
