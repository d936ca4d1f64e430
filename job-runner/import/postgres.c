#include "job-runner/import/postgres.h"

#include "common/base/encoding.h"
#include "common/spec/cel.h"
#include "job-runner/import/forms/placeholder.h"

#include <libpq-fe.h>

DEFINE_CLEANUP(PQconninfoOption, PQconninfoFree)

static void carry_login(Draft *draft, Json *variables, PostgresSource *source) {
    ServerLogin *server = &source->server;
    if (!secret_value_is_set(&server->host)) draft_take_host(draft, &server->host, variables, "PGHOST");
    if (!secret_value_is_set(&server->port)) draft_take_field(draft, &server->port, variables, "PGPORT");
    if (!secret_value_is_set(&server->user)) draft_take_field(draft, &server->user, variables, "PGUSER");
    carry_password_file(draft, variables, "PGPASSFILE", source);
    if (!secret_value_is_set(&server->password))
        draft_take_secret(draft, &server->password, "password", variables, "PGPASSWORD");
    // Each tool names the database itself.
    static const char *const SETTLED[] = {"PGHOST", "PGPORT", "PGUSER", "PGPASSWORD", "PGDATABASE"};
    for (size_t i = 0; i < LENGTH(SETTLED); i++) json_set(variables, SETTLED[i], NULL);
}

// Without its variable, libpq looks in the home directory.
static bool take_tls_file(Draft *draft, SecretValue *value, Json *variables, const char *name, const char *file) {
    static const char *const HOMES[] = {"/root", "/var/lib/postgresql"};
    for (size_t i = 0; i < LENGTH(HOMES) && !setting_exists(variables, name); i++) {
        auto_free char *path = text_format("%s/.postgresql/%s", HOMES[i], file);
        auto_free char *rest = NULL;
        const Json *mount = container_find_mount(draft->import->container, path, &rest);
        if (text_equal(json_string(mount, "at"), path) ||
            (text_contains(json_string(mount, "at"), ".postgresql") && text_equal(file, "root.crt")))
            json_set_string(variables, name, path);
    }
    return draft_take_key_file(draft, value, file, variables, name);
}

static void carry_tls(Draft *draft, Json *variables, Tls *tls) {
    Import *import = draft->import;
    bool system_roots = json_is(variables, "PGSSLROOTCERT", "system");
    if (system_roots) json_set(variables, "PGSSLROOTCERT", NULL);
    bool required = text_equal(take(import, variables, "PGREQUIRESSL", NULL), "1");
    const char *mode = take(import, variables, "PGSSLMODE", system_roots ? "verify-full" : required ? "require" : NULL);
    bool has_ca = take_tls_file(draft, &tls->ca, variables, "PGSSLROOTCERT", "root.crt");
    bool has_certificate = take_tls_file(draft, &tls->certificate, variables, "PGSSLCERT", "postgresql.crt");
    if (has_certificate && !setting_exists(variables, "PGSSLKEY"))
        json_set_string(variables, "PGSSLKEY", "/root/.postgresql/postgresql.key");
    if (has_certificate) take_tls_file(draft, &tls->key, variables, "PGSSLKEY", "postgresql.key");
    if (mode && !text_equal(mode, "allow"))
        SET_ENUM(tls, mode, tls_mode_named, mode);
    else if (mode || has_ca || has_certificate)
        tls->mode = TLS_MODE_PREFER;
}

// libpq knows the keyword of each of its variables. Those with no field of their own go into a URI.
static void carry_the_rest(Draft *draft, Json *variables, PostgresSource *source) {
    CLEANUP(PQconninfoFree_at) PQconninfoOption *options = require_memory(PQconninfoParse("", NULL));
    auto_buffer Buffer uri = {0};
    for (const PQconninfoOption *option = options; option->keyword; option++) {
        if (!option->envvar || pattern_matches("^(service|passfile|ssl(crl|crldir|key))$", option->keyword)) continue;
        const char *value = take(draft->import, variables, option->envvar, NULL);
        auto_secret char *encoded = value ? percent_encode(value, "") : NULL;
        if (value) buffer_format(&uri, "%s%s=%s", uri.length ? "&" : "postgresql://?", option->keyword, encoded);
    }
    draft_secret(draft, &source->uri, "libpq-settings", uri.data, "libpq's variables");
    for (Json *variable = json_first(variables), *next = NULL; variable; variable = next) {
        next = variable->next;
        if (!pattern_matches("^PG(SSL|REQUIRE|GSS|SERVICE|MINPROTOCOL)", variable->string)) continue;
        draft_note(draft, "%s is not carried over, so the connection may be checked less strictly", variable->string);
        cJSON_Delete(cJSON_DetachItemViaPointer(variables, variable));
    }
}

void carry_libpq_variables(Draft *draft, Json *variables, PostgresSource *source) {
    carry_login(draft, variables, source);
    const char *seconds = take(draft->import, variables, "PGCONNECT_TIMEOUT", "0");
    if (!source->server.connect_timeout.text && !text_only(seconds, "0"))
        duration_set(&source->server.connect_timeout, import_keep(draft->import, text_format("%ss", seconds)));
    carry_tls(draft, variables, &source->server.tls);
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
static char *password_in(const char *pgpass, const PostgresSource *source) {
    const ServerLogin *server = &source->server;
    int64_t number = 0;
    const char *given_port = text_or(server->port.plain, "5432");
    auto_free char *port =
        text_to_integer(given_port, &number) ? text_format("%lld", (long long)number) : text_copy(given_port);
    auto_strings Strings databases = strings_copy(&source->choice.databases);
    if (!databases.count && !source->choice.has_databases) strings_add(&databases, "postgres");
    auto_strings Strings lines = strings_split(pgpass, "\n");
    auto_secret char *agreed = NULL;
    VECTOR_EACH(database, &databases) {
        const char *wanted[] = {text_or_empty(server->host.plain), port, *database, text_or_empty(server->user.plain)};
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

void carry_password_file(Draft *draft, Json *variables, const char *name, PostgresSource *source) {
    if (secret_value_is_set(&source->server.password)) json_set(variables, name, NULL);
    const char *pgpass = resolve(draft->import, take_file(draft->import, variables, name), name);
    if (!pgpass) return;
    auto_secret char *password = password_in(pgpass, source);
    if (!password && !text_equal(pgpass, FILL_IN))
        draft_note(draft, "%s has no one password for this login; replace " FILL_IN " in the result", name);
    draft_secret(draft, &source->server.password, "password", password ? password : FILL_IN, name);
}

// Splits -vFc into -v and -Fc, and joins an option that has a field to its value.
static Strings one_option_a_word(const Strings *options) {
    static const char SWITCHES[] = "abBcCORsvwWx";
    Strings words = {0};
    for (size_t i = 0; i < options->count; i++) {
        const char *text = options->items[i];
        bool is_short = *text == '-' && text[1] && text[1] != '-';
        for (text += is_short; is_short && text[1] && strchr(SWITCHES, *text); text++)
            strings_take(&words, text_format("-%c", *text));
        auto_free char *word = text_format("%s%s", is_short ? "-" : "", text);
        bool joins = i + 1 < options->count && pattern_matches("^(-[ZFj]|--(compress|format|jobs))$", word);
        if (joins) i++;
        strings_take(&words,
                     text_format("%s%s%s", word, joins && !is_short ? "=" : "", joins ? options->items[i] : ""));
    }
    return words;
}

void carry_dump_options(Draft *draft, Json *settings, const char *path, PostgresSource *source) {
    auto_strings Strings options = take_list(draft->import, settings, path, " \t\n");
    auto_strings Strings words = one_option_a_word(&options);
    VECTOR_EACH(each, &words) {
        const char *word = *each, *value = strchr(word, '=') ? strchr(word, '=') + 1 : word + strnlen(word, 2);
        if (pattern_matches("^(-F|--format=)", word))
            source->format = *value == 'd' || *value == 'D'   ? POSTGRES_FORMAT_DIRECTORY
                             : *value == 'p' || *value == 'P' ? POSTGRES_FORMAT_PLAIN
                                                              : POSTGRES_FORMAT_CUSTOM;
        else if (pattern_matches("^(-j|--jobs=)", word))
            RECORD_SET(source, jobs, strtol(value, NULL, 10));
        else if (pattern_matches("^(-Z|--compress=)", word))
            draft_note(draft, "the compression in %s is dropped: Holdfast uses zstd", path);
        else if (pattern_matches("^(-[cC]|--clean|--create|--if-exists)$", word))
            draft_note(draft, "%s in %s is dropped: a restore chooses its target and clears it", word, path);
        else
            strings_add(&source->extra_args, word);
    }
}
