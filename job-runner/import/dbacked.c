#include "job-runner/import/postgres.h"

#include "common/base/encoding.h"
#include "common/spec/cel.h"
#include "common/spec/ssh_keys.h"
#include "job-runner/import/forms/interpolation.h"
#include "job-runner/import/forms/placeholder.h"
#include "job-runner/import/selection.h"

#include <ctype.h>
#include <openssl/core_names.h>
#include <openssl/decoder.h>
#include <openssl/err.h>
#include <openssl/evp.h>

static const char *const REASONS[] = {"subscriptionType|agentId|apikey|sendAnalytics",
                                      "Holdfast talks to no service of its own",
                                      "email",
                                      "add a notification, with your own mail server",
                                      "databaseToolsDirectory",
                                      "Holdfast picks the tools by the server's version",
                                      "daemon|configFilePath",
                                      "the controller or a timer starts the runs",
                                      "dumperOptions",
                                      "a MongoDB source takes no arguments, so the whole database is dumped",
                                      NULL};

DEFINE_CLEANUP(EVP_PKEY, EVP_PKEY_free)
DEFINE_CLEANUP(BIGNUM, BN_free)

// SSH's numbers are signed, so one with its top bit set gets a zero in front.
static void add_number(Buffer *wire, const EVP_PKEY *key, const char *name) {
    CLEANUP(BN_free_at) BIGNUM *number = NULL;
    require_crypto(EVP_PKEY_get_bn_param(key, name, &number));
    int size = BN_num_bits(number) / 8 + 1;
    auto_free uint8_t *bytes = allocate((size_t)size);
    BN_bn2binpad(number, bytes, size);
    wire_add(wire, bytes, (size_t)size);
}

// In a variable, its line ends are often written as \n or as blanks.
static char *with_line_ends(const char *pem) {
    const char *start = strstr(pem, "KEY-----"), *end = strstr(pem, "-----END");
    if (!start || !end || (start += strlen("KEY-----")) > end) return text_copy(pem);
    Buffer out = {0};
    buffer_format(&out, "%.*s\n", (int)(start - pem), pem);
    for (const char *at = start; at < end; at += *at == '\\' ? 2 : 1)
        if (!strchr("\\ \t\r\n", *at)) buffer_append(&out, at, 1);
    buffer_format(&out, "\n%.*s\n", (int)strcspn(end, "\\\r\n"), end);
    return buffer_take(&out);
}

static Error *as_ssh_recipient(const char *text, char **recipient) {
    if (text_contains(text, FILL_IN)) {
        *recipient = text_copy(FILL_IN);
        return NULL;
    }
    auto_free char *pem = with_line_ends(text);
    CLEANUP(EVP_PKEY_free_at) EVP_PKEY *key = NULL;
    OSSL_DECODER_CTX *decoder =
        require_memory(OSSL_DECODER_CTX_new_for_pkey(&key, "PEM", NULL, "RSA", EVP_PKEY_PUBLIC_KEY, NULL, NULL));
    OSSL_DECODER_from_data(decoder, &(const uint8_t *){(const uint8_t *)pem}, &(size_t){strlen(pem)});
    OSSL_DECODER_CTX_free(decoder);
    ERR_clear_error();
    if (!key) return error_new(REASON_INVALID_IMPORT, "publicKey is not an RSA public key in PEM");
    auto_buffer Buffer wire = {0};
    wire_add(&wire, "ssh-rsa", strlen("ssh-rsa"));
    add_number(&wire, key, OSSL_PKEY_PARAM_RSA_E);
    add_number(&wire, key, OSSL_PKEY_PARAM_RSA_N);
    auto_free char *encoded = base64_encode(wire.data, wire.length, true);
    *recipient = text_format("ssh-rsa %s", encoded);
    return NULL;
}

static char *database_of_uri(const char *uri) {
    const char *host = strstr(uri, "://"), *path = host ? strchr(host + 3, '/') : NULL;
    return path && strcspn(path + 1, "?") ? text_slice(path + 1, strcspn(path + 1, "?")) : NULL;
}

static void carry_login(Draft *draft, Json *config, ServerLogin *server) {
    draft_take_secret(draft, &server->password, "password", config, "dbPassword");
    draft_take_host(draft, &server->host, config, "dbHost");
    draft_take_field(draft, &server->port, config, "dbPort");
    draft_take_field(draft, &server->user, config, "dbUsername");
}

static void carry_source(Draft *draft, Json *config, const char *type, const char *database) {
    SourceSpec *source = &draft->spec.source;
    if (text_equal(type, "mongodb")) {
        if (!setting_exists(config, "dbConnectionString")) json_set_string(config, "dbConnectionString", FILL_IN);
        source->mongodb.present = true;
        draft_take_secret(draft, &source->mongodb.uri, "uri", config, "dbConnectionString");
    } else if (text_equal(type, "pg")) {
        strings_add(&source->postgres.choice.databases, database);
        carry_login(draft, config, &source->postgres.server);
        carry_dump_options(draft, config, "dumperOptions", &source->postgres);
        carry_libpq_variables(draft, json_get(draft->import->container, "variables"), &source->postgres);
    } else {
        strings_add(&source->mysql.choice.databases, database);
        carry_login(draft, config, &source->mysql.server);
        source->mysql.extra_args = take_list(draft->import, config, "dumperOptions", " ");
    }
}

// Each key has a variable and a flag: dbHost has DBACKED_DB_HOST and --db-host, and s3bucket DBACKED_S3_BUCKET.
static char *spelled(const char *key, bool as_flag) {
    Buffer out = {0};
    buffer_add(&out, as_flag ? "--" : "DBACKED_");
    for (const char *at = key; *at; at++) {
        if (isupper(*at) || (at > key && isdigit(at[-1]))) buffer_add(&out, as_flag ? "-" : "_");
        buffer_format(&out, "%c", as_flag ? tolower(*at) : toupper(*at));
    }
    return buffer_take(&out);
}

static const char *flag_value(const Json *container, const char *flag) {
    const char *value = NULL;
    JSON_EACH(argument, json_get(container, "arguments")) {
        const char *word = argument->valuestring;
        if (text_equal(word, flag)) value = json_string(argument->next, "");
        if (text_starts_with(word, flag) && word[strlen(flag)] == '=') value = word + strlen(flag) + 1;
    }
    return value;
}

// Flags win over variables, and those over the file. With the file alone, our own environment counts as DBacked's.
static void apply_variables_and_flags(Import *import, Json *container, Json *config) {
    static const char *const KEYS[] = {"subscriptionType",
                                       "agentId",
                                       "apikey",
                                       "email",
                                       "publicKey",
                                       "s3accessKeyId",
                                       "s3secretAccessKey",
                                       "s3region",
                                       "s3bucket",
                                       "dbType",
                                       "dbConnectionString",
                                       "dbHost",
                                       "dbPort",
                                       "dbUsername",
                                       "dbPassword",
                                       "dbName",
                                       "dbAlias",
                                       "dumperOptions",
                                       "cron",
                                       "sendAnalytics",
                                       "databaseToolsDirectory",
                                       "configFilePath",
                                       "daemon",
                                       "daemonName"};
    Json *variables = json_get(container, "variables");
    Scope outside = {.import = import, .layers = {json_get(container, "config") ? import->environment : NULL}};
    for (size_t i = 0; i < LENGTH(KEYS); i++) {
        auto_free char *variable = spelled(KEYS[i], false);
        auto_free char *flag = spelled(KEYS[i], true);
        const char *value = take_raw(import, variables, variable);
        if (!value) value = scope_value(&outside, variable);
        if (flag_value(container, flag)) value = flag_value(container, flag);
        if (value && *value) json_set_string(config, KEYS[i], value);
        bool is_needed =
            pattern_matches("^(publicKey|s3|dbType|cron)", KEYS[i]) ||
            pattern_matches(json_is(config, "dbType", "mongodb") ? "^dbConn" : "^db(Host|User|Pass|Name)", KEYS[i]);
        if (!is_needed || setting_exists(config, KEYS[i])) continue;
        setting_expect(import, variables, variable);
        json_set_string(config, KEYS[i], take_raw(import, variables, variable));
    }
}

static Error *read_config(Import *import, Json *container, Json **config) {
    const char *path = flag_value(container, "--config-file-path");
    auto_free char *rest = NULL;
    if (json_get(container, "config") || path || container_find_mount(container, "/etc/dbacked/config.json", &rest))
        TRY(container_read_config(import, container, path ? path : "/etc/dbacked/config.json", config));
    else
        *config = json_object();
    apply_variables_and_flags(import, container, *config);
    return NULL;
}

static void carry_bucket(Draft *draft, Json *config, const char *name) {
    Import *import = draft->import;
    if (!setting_exists(config, "s3bucket"))
        draft_note(draft, "DBacked Pro kept the backups itself, so name a bucket of your own, with its keys");
    DestinationSpec *destination = draft_add_destination(draft, "s3");
    destination->legacy = (LegacySpec){.layout = LEGACY_LAYOUT_DBACKED, .name = text_copy_optional(name)};
    S3Destination *store = &destination->s3;
    text_set(&store->bucket, take_required(import, config, "s3bucket"));
    text_set(&store->region, take(import, config, "s3region", NULL));
    draft_take_secret(draft, &store->access_key_id, "s3-id", config, "s3accessKeyId");
    draft_take_secret(draft, &store->secret_access_key, "s3-secret", config, "s3secretAccessKey");
}

static Error *carry(Import *import, Json *container) {
    auto_json Json *config = NULL;
    TRY(read_config(import, container, &config));
    const char *type = take(import, config, "dbType", "");
    if (!pattern_matches("^(pg|mysql|mongodb)$", type))
        return FAIL(REASON_INVALID_IMPORT, "Set DBACKED_DB_TYPE in a file, and give that with --env-file.",
                    "dbType must be pg, mysql or mongodb, not \"%s\"", type);
    bool has_uri = text_equal(type, "mongodb");
    auto_secret char *uri = placeholder_resolve(json_text(config, "dbConnectionString"), NULL);
    auto_free char *in_uri = has_uri ? database_of_uri(uri) : NULL;
    const char *database = has_uri ? take(import, config, "dbName", NULL) : take_required(import, config, "dbName"),
               *name = take(import, config, "dbAlias", in_uri ? in_uri : database);
    auto_free char *recipient = NULL;
    TRY(as_ssh_recipient(take_required(import, config, "publicKey"), &recipient));
    auto_draft Draft draft =
        draft_begin(import, json_flag(container, "inPod") ? json_text(container, "name") : name, "dbacked");
    draft_set_schedule(&draft, take(import, config, "cron", "@daily"), NULL);
    carry_source(&draft, config, type, database);
    strings_add(&draft.spec.encryption.age.recipients, recipient);
    carry_bucket(&draft, config, name);
    draft_note(&draft, "DBacked deleted nothing, so there is no retention; its private key opens the new backups too");
    draft_finish(&draft);
    report_leftovers(import, config, "", REASONS);
    report_leftovers(import, json_get(container, "variables"), "", REASONS);
    return NULL;
}

Error *import_dbacked(Import *import) {
    static const OldTool TOOL = {.name = "DBacked",
                                 .images = "dbacked",
                                 .marker = "^(DBACKED_|--db-type)",
                                 .signature = "^(DBACKED_|--db-type)",
                                 .config_keys = "^(dbType|publicKey|s3bucket|subscriptionType)$",
                                 .carry = carry};
    return import_each(import, &TOOL);
}
