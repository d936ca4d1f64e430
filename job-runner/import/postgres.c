#include "job-runner/import/postgres.h"

#include "common/spec/cel.h"
#include "job-runner/import/placeholder.h"

#include <libpq-fe.h>

DEFINE_CLEANUP(PQconninfoOption, PQconninfoFree)

static void carry_login(Draft *draft, Json *variables, Json *source) {
    static const char *const FIELDS[][3] = {
        {"PGHOST", "host", "hostSecretRef"}, {"PGPORT", "port", "portSecretRef"}, {"PGUSER", "user", "userSecretRef"}};
    for (size_t i = 0; i < LENGTH(FIELDS); i++) {
        if (!json_get(source, FIELDS[i][1]) && !json_get(source, FIELDS[i][2]))
            draft_take_field(draft, source, FIELDS[i][1], variables, FIELDS[i][0]);
        json_set(variables, FIELDS[i][0], NULL);
    }
    carry_password_file(draft, variables, "PGPASSFILE", source);
    if (!json_get(source, "passwordSecretRef"))
        json_set(source, "passwordSecretRef", draft_take_secret(draft, "password", variables, "PGPASSWORD"));
    json_set(variables, "PGPASSWORD", NULL);
    json_set(variables, "PGDATABASE", NULL); // each tool names the database itself
}

// Without its variable, libpq looks in the home directory.
static Json *take_tls_file(Draft *draft, Json *variables, const char *name, const char *file) {
    static const char *const HOMES[] = {"/root", "/var/lib/postgresql"};
    for (size_t i = 0; i < LENGTH(HOMES) && !setting_exists(variables, name); i++) {
        auto_free char *path = text_format("%s/.postgresql/%s", HOMES[i], file);
        auto_free char *rest = NULL;
        const Json *mount = container_find_mount(draft->import->container, path, &rest);
        if (text_equal(json_string(mount, "at"), path) ||
            (text_contains(json_string(mount, "at"), ".postgresql") && text_equal(file, "root.crt")))
            json_set_string(variables, name, path);
    }
    return draft_take_key_file(draft, file, variables, name);
}

static void carry_tls(Draft *draft, Json *variables, Json *source) {
    Import *import = draft->import;
    bool system_roots = json_is(variables, "PGSSLROOTCERT", "system");
    if (system_roots) json_set(variables, "PGSSLROOTCERT", NULL);
    bool required = text_equal(take(import, variables, "PGREQUIRESSL", NULL), "1");
    const char *mode = take(import, variables, "PGSSLMODE", system_roots ? "verify-full" : required ? "require" : NULL);
    auto_json Json *tls = json_object();
    json_set(tls, "caSecretRef", take_tls_file(draft, variables, "PGSSLROOTCERT", "root.crt"));
    json_set(tls, "certificateSecretRef", take_tls_file(draft, variables, "PGSSLCERT", "postgresql.crt"));
    if (json_get(tls, "certificateSecretRef") && !setting_exists(variables, "PGSSLKEY"))
        json_set_string(variables, "PGSSLKEY", "/root/.postgresql/postgresql.key");
    if (json_get(tls, "certificateSecretRef"))
        json_set(tls, "keySecretRef", take_tls_file(draft, variables, "PGSSLKEY", "postgresql.key"));
    if (!mode && !json_first(tls)) return;
    json_set_string(tls, "mode", !mode || text_equal(mode, "allow") ? "prefer" : mode);
    json_set(source, "tls", TAKE(tls));
}

// libpq knows the keyword of each of its variables. Those with no field of their own go into a URI.
static void carry_the_rest(Draft *draft, Json *variables, Json *source) {
    CLEANUP(PQconninfoFree_at) PQconninfoOption *options = require_memory(PQconninfoParse("", NULL));
    auto_buffer Buffer uri = {0};
    for (const PQconninfoOption *option = options; option->keyword; option++) {
        if (!option->envvar || pattern_matches("^(service|passfile|ssl(crl|crldir|key))$", option->keyword)) continue;
        const char *value = take(draft->import, variables, option->envvar, NULL);
        auto_secret char *encoded = value ? percent_encode(value, "") : NULL;
        if (value) buffer_format(&uri, "%s%s=%s", uri.length ? "&" : "postgresql://?", option->keyword, encoded);
    }
    json_set(source, "uriSecretRef", draft_secret(draft, "libpq-settings", uri.data, "libpq's variables"));
    for (Json *variable = json_first(variables), *next = NULL; variable; variable = next) {
        next = variable->next;
        if (!pattern_matches("^PG(SSL|REQUIRE|GSS|SERVICE|MINPROTOCOL)", variable->string)) continue;
        draft_note(draft, "%s is not carried over, so the connection may be checked less strictly", variable->string);
        cJSON_Delete(cJSON_DetachItemViaPointer(variables, variable));
    }
}

void carry_libpq_variables(Draft *draft, Json *variables, Json *source) {
    carry_login(draft, variables, source);
    const char *seconds = take(draft->import, variables, "PGCONNECT_TIMEOUT", "0");
    if (!json_get(source, "connectTimeout") && !text_only(seconds, "0"))
        json_set_string(source, "connectTimeout", import_keep(draft->import, text_format("%ss", seconds)));
    carry_tls(draft, variables, source);
    carry_the_rest(draft, variables, source);
}

// host:port:database:user:password, with \ before a literal : or \.
static Strings pgpass_fields(const char *line) {
    Strings fields = {0};
    auto_buffer Buffer field = {0};
    for (;; line++) {
        if (!*line || *line == ':')
            strings_take(&fields, buffer_take(&field));
        else
            buffer_append(&field, line += *line == '\\' && line[1], 1);
        if (!*line) return fields;
    }
}

// NULL unless every database of the source has the same password, as its one field needs.
static char *password_in(const char *pgpass, const Json *source) {
    auto_free char *port = json_get(source, "port") ? json_print(json_get(source, "port")) : text_copy("5432");
    auto_json Json *databases =
        json_get(source, "databases") ? json_copy(json_get(source, "databases")) : json_build("['postgres']");
    auto_strings Strings lines = strings_split(pgpass, "\n");
    auto_secret char *agreed = NULL;
    JSON_EACH(database, databases) {
        const char *wanted[] = {json_text(source, "host"), port, database->valuestring, json_text(source, "user")};
        auto_secret char *found = NULL;
        for (size_t line = 0; line < lines.count && !found; line++) {
            auto_strings Strings fields = pgpass_fields(lines.items[line]);
            bool matches = fields.count > LENGTH(wanted);
            for (size_t i = 0; matches && i < LENGTH(wanted); i++)
                matches = text_equal(fields.items[i], "*") || text_equal(fields.items[i], wanted[i]);
            if (matches) found = text_copy(fields.items[LENGTH(wanted)]);
        }
        if (!found || (agreed && !text_equal(agreed, found))) return NULL;
        if (!agreed) agreed = TAKE(found);
    }
    return TAKE(agreed);
}

void carry_password_file(Draft *draft, Json *variables, const char *name, Json *source) {
    if (json_get(source, "passwordSecretRef")) json_set(variables, name, NULL);
    const char *pgpass = resolve(draft->import, take_file(draft->import, variables, name), name);
    if (!pgpass) return;
    auto_secret char *password = password_in(pgpass, source);
    if (!password && !text_equal(pgpass, FILL_IN))
        draft_note(draft, "%s has no one password for this login; replace " FILL_IN " in the result", name);
    json_set(source, "passwordSecretRef", draft_secret(draft, "password", password ? password : FILL_IN, name));
}

// Splits -vFc into -v and -Fc, and joins an option that has a field to its value.
static Strings one_option_a_word(const Json *options) {
    static const char SWITCHES[] = "abBcCORsvwWx";
    Strings words = {0};
    for (const Json *option = json_first(options); option; option = option->next) {
        const char *text = option->valuestring;
        bool is_short = *text == '-' && text[1] && text[1] != '-';
        for (text += is_short; is_short && text[1] && strchr(SWITCHES, *text); text++)
            strings_take(&words, text_format("-%c", *text));
        auto_free char *word = text_format("%s%s", is_short ? "-" : "", text);
        bool joins = option->next && pattern_matches("^(-[ZFj]|--(compress|format|jobs))$", word);
        if (joins) option = option->next;
        strings_take(&words,
                     text_format("%s%s%s", word, joins && !is_short ? "=" : "", joins ? option->valuestring : ""));
    }
    return words;
}

const char *carry_dump_options(Draft *draft, Json *settings, const char *path, Json *source, const char *format) {
    auto_json Json *options = take_list(draft->import, settings, path, " \t\n");
    auto_strings Strings words = one_option_a_word(options);
    VECTOR_EACH(each, &words) {
        const char *word = *each, *value = strchr(word, '=') ? strchr(word, '=') + 1 : word + strnlen(word, 2);
        if (pattern_matches("^(-F|--format=)", word))
            format = *value == 'd' || *value == 'D' ? "directory" : *value == 'p' || *value == 'P' ? "plain" : "custom";
        else if (pattern_matches("^(-j|--jobs=)", word))
            json_set_integer(source, "jobs", strtol(value, NULL, 10));
        else if (pattern_matches("^(-Z|--compress=)", word))
            draft_note(draft, "the compression in %s is dropped: Holdfast uses zstd", path);
        else if (pattern_matches("^(-[cC]|--clean|--create|--if-exists)$", word))
            draft_note(draft, "%s in %s is dropped: a restore chooses its target and clears it", word, path);
        else
            json_append_string(json_ensure_array(source, "extraArgs"), word);
    }
    return format;
}
