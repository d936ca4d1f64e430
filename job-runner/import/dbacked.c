#include "job-runner/import/draft.h"

#include "common/base/encoding.h"
#include "common/spec/ssh_keys.h"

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

static Error *as_ssh_recipient(const char *pem, char **recipient) {
    CLEANUP(EVP_PKEY_free_at) EVP_PKEY *key = NULL;
    OSSL_DECODER_CTX *decoder =
        require_memory(OSSL_DECODER_CTX_new_for_pkey(&key, "PEM", NULL, "RSA", EVP_PKEY_PUBLIC_KEY, NULL, NULL));
    OSSL_DECODER_from_data(decoder, &(const uint8_t *){(const uint8_t *)pem}, &(size_t){strlen(pem)});
    OSSL_DECODER_CTX_free(decoder);
    ERR_clear_error();
    if (!key) return error_new(ERROR_INVALID, "InvalidImport", "publicKey is not an RSA public key in PEM");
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

static Json *carry_source(Draft *draft, Json *config, const char *uri, const char *database) {
    Import *import = draft->import;
    if (uri) return json_build("{'uriSecretRef':%j}", draft_secret(draft, "uri", uri));
    return json_build("{'host':%s,'port':%j,'user':%s,'passwordSecretRef':%j,'databases':[%s],'extraArgs':%j}",
                      take(import, config, "dbHost", NULL), take_number(import, config, "dbPort", NULL),
                      take(import, config, "dbUsername", NULL),
                      draft_secret(draft, "password", take(import, config, "dbPassword", NULL)),
                      database ? database : "", take_list(import, config, "dumperOptions", " "));
}

Error *import_dbacked(Import *import) {
    auto_json Json *config = NULL;
    TRY(settings_read_document(import->path, &config));
    if (!json_get(config, "s3bucket"))
        return FAIL(ERROR_INVALID, "InvalidImport",
                    "With DBacked Pro, add s3bucket and its keys for a bucket of your own.",
                    "the configuration names no s3bucket");
    const char *type = take(import, config, "dbType", ""),
               *uri = text_equal(type, "mongodb") ? take(import, config, "dbConnectionString", NULL) : NULL;
    auto_free char *in_uri = uri ? database_of_uri(uri) : NULL;
    const char *database = take(import, config, "dbName", NULL),
               *name = take(import, config, "dbAlias", in_uri ? in_uri : database);
    auto_free char *recipient = NULL;
    TRY(as_ssh_recipient(take(import, config, "publicKey", ""), &recipient));
    Draft draft = draft_begin(import, name ? name : "dbacked", take(import, config, "cron", "@daily"));
    json_set(json_ensure_object(draft.spec, "source"), text_equal(type, "pg") ? "postgres" : type,
             carry_source(&draft, config, uri, database));
    json_set(draft.spec, "encryption", json_build("{'age':{'recipients':[%s]}}", recipient));
    Json *bucket = json_build("{'bucket':%s,'region':%s,'accessKeyIdSecretRef':%j}",
                              take(import, config, "s3bucket", NULL), take(import, config, "s3region", NULL),
                              draft_secret(&draft, "s3-id", take(import, config, "s3accessKeyId", NULL)));
    json_set(bucket, "secretAccessKeySecretRef",
             draft_secret(&draft, "s3-secret", take(import, config, "s3secretAccessKey", NULL)));
    draft_add_destination(&draft, "s3", bucket, json_build("{'layout':'dbacked','name':%s}", name));
    draft_note(&draft, "DBacked deleted nothing, so there is no retention; its private key opens the new backups too");
    report_leftovers(config, "", REASONS);
    return NULL;
}
