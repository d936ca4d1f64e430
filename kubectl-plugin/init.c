#include "common/base/encoding.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/spec/age_keys.h"
#include "common/types/generated/enums.h"
#include "kubectl-plugin/command.h"

#include <fcntl.h>
#include <openssl/evp.h>
#include <unistd.h>

DEFINE_CLEANUP(EVP_PKEY, EVP_PKEY_free)

static Error *write_new_key(const char *path, char **recipient) {
    CLEANUP(EVP_PKEY_free_at) EVP_PKEY *pair = require_memory(EVP_PKEY_Q_keygen(NULL, NULL, "X25519"));
    AgeKey private_key, public_key;
    require_crypto(EVP_PKEY_get_raw_private_key(pair, private_key.bytes, &(size_t){sizeof private_key}) &&
                   EVP_PKEY_get_raw_public_key(pair, public_key.bytes, &(size_t){sizeof public_key}));
    auto_secret char *identity = age_identity_format(&private_key);
    explicit_bzero(&private_key, sizeof private_key);
    *recipient = age_recipient_format(&public_key);
    auto_secret char *text = text_format("# public key: %s\n%s\n", *recipient, identity);
    auto_close int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file < 0)
        return error_hint(error_errno("cannot create %s", path),
                          "A key is never written over. Name another file with --key-file.");
    TRY(file_write_all(file, text, strlen(text), path));
    return fsync(file) == 0 ? NULL : error_errno("cannot write %s", path);
}

// JSON's strings are YAML's too.
static char *quoted(const Arguments *arguments, const char *flag, const char *fallback) {
    auto_json Json *value =
        require_memory(cJSON_CreateString(argument_given(arguments, flag) ? argument_text(arguments, flag) : fallback));
    return json_print(value);
}

static void print_destination(const Arguments *arguments) {
    auto_free char *claim = quoted(arguments, "claim", "");
    auto_free char *bucket = quoted(arguments, "bucket", "backups");
    auto_free char *endpoint = quoted(arguments, "endpoint", "");
    if (argument_given(arguments, "claim")) {
        printf("    - {name: disk, volume: {claimName: %s}}\n", claim);
        return;
    }
    printf("    - name: offsite\n      s3:\n        bucket: %s\n", bucket);
    if (argument_given(arguments, "endpoint")) printf("        endpoint: %s\n", endpoint);
    puts("        accessKeyIdSecretRef: {name: s3, key: id}\n"
         "        secretAccessKeySecretRef: {name: s3, key: secret}");
}

static Error *init(const char *name, const Arguments *arguments) {
    Engine engine =
        argument_given(arguments, "engine") ? engine_named(argument_text(arguments, "engine")) : ENGINE_POSTGRES;
    if (engine != ENGINE_POSTGRES && engine != ENGINE_MYSQL)
        return USAGE_ERROR("--engine must be postgres or mysql; docs/examples has the others");
    auto_free char *path = argument_given(arguments, "key-file") ? text_copy(argument_text(arguments, "key-file"))
                                                                 : text_format("%s.key", name);
    auto_free char *recipient = NULL;
    TRY(write_new_key(path, &recipient));
    auto_free char *host = quoted(arguments, "host", "db");
    auto_free char *user = quoted(arguments, "login", "backup");
    auto_free char *database = quoted(arguments, "database", name);
    printf("apiVersion: holdfast.dev/v1\nkind: BackupSchedule\nmetadata: {name: \"%s\"}\n"
           "spec:\n  schedule: \"0 2 * * *\"\n  runOnCreate: true\n"
           "  source:\n    %s:\n      host: %s\n      user: %s\n"
           "      passwordSecretRef: {name: db, key: password}\n      databases: [%s]\n"
           "  encryption:\n    age: {recipients: [%s]}\n  destinations:\n",
           name, engine_name(engine), host, user, database, recipient);
    print_destination(arguments);
    puts("  retention: {keepDaily: 7, keepWeekly: 4, keepMonthly: 6}\n  verify: {level: restore}");
    log_info("The private key is in %s. Keep it outside the cluster, and in more than one place: nothing else opens "
             "the backups.",
             path);
    log_info("The schedule reads the Secret db (password)%s.",
             argument_given(arguments, "claim") ? "" : " and the Secret s3 (id, secret)");
    return NULL;
}

const Command INIT_COMMAND = {
    .name = "init",
    .usage = "NAME > schedule.yaml",
    .summary = "Make a key pair, and print a schedule that uses it",
    .flags =
        (const Flag[]){
            {.name = "key-file", .placeholder = "FILE", .help = "where the private key goes (default NAME.key)"},
            {.name = "engine", .placeholder = "ENGINE", .help = "postgres (default) or mysql"},
            {.name = "host", .placeholder = "HOST", .help = "the server (default db)"},
            {.name = "login", .placeholder = "USER", .help = "its user (default backup)"},
            {.name = "database", .placeholder = "NAME", .help = "the database (default NAME)"},
            {.name = "bucket", .placeholder = "NAME", .help = "the S3 bucket (default backups)"},
            {.name = "endpoint", .placeholder = "URL", .help = "a store other than Amazon's"},
            {.name = "claim", .placeholder = "NAME", .help = "a PersistentVolumeClaim, in place of S3"},
            {0}},
    .takes = NAME_REQUIRED,
    .run = init,
};
