// Targets for what servers, tools and pods say.
#include "tests/fuzz/fuzz.h"

#include "common/notify/outbox.h"
#include "common/spec/schedule.h"
#include "controller/decide/result.h"
#include "job-runner/backup/schedule.h"
#include "job-runner/legacy/layouts.h"
#include "job-runner/retention/prune.h"
#include "job-runner/source/mysql/client.h"
#include "job-runner/source/redis/connection.h"
#include "job-runner/source/servarr/api.h"
#include "job-runner/store/s3/credentials.h"

#define SECRET "{name: s, key: k}"
#define BUCKET                                                                    \
    "s3: {bucket: b, endpoint: 'http://127.0.0.1', accessKeyIdSecretRef: " SECRET \
    ", secretAccessKeySecretRef: " SECRET "}"
#define BOT "tokenSecretRef: " SECRET ", apiUrl: 'http://127.0.0.1'"

static Error *fetch_secret(const Secrets *secrets, const char *name, const char *key, Buffer *value) {
    (void)secrets, (void)name, (void)key;
    buffer_add(value, "1:secret");
    return NULL;
}
static const Secrets SECRETS_AT_HAND = {.fetch = fetch_secret};

static Error *prune(const Json *resource) {
    auto_schedule Schedule schedule = schedule_open(resource, SECRETS_AT_HAND);
    CLEANUP(prune_result_free) PruneResult result = {0};
    return prune_with_retries(&schedule, schedule.destinations.items, &(PruneOptions){.now = 1800000000}, &(Retry){0},
                              &result);
}

static Error *s3(const Buffer *input) {
    (void)input;
    static Json *resource;
    if (!resource)
        resource = schedule_with("{retention: {keepLast: 1, keepDaily: 1}, destinations: [{name: a, " BUCKET "}]}");
    return prune(resource);
}

static Error *telegram(const Buffer *input) {
    (void)input;
    static Json *resource;
    if (!resource) resource = schedule_with("{destinations: [{name: a, telegram: {chats: [{id: '1'}], " BOT "}}]}");
    return prune(resource);
}

static Error *old_names(const Buffer *input) {
    static const char *const LAYOUTS[] = {"backupgram", "backuparr", "dbacked"};
    static Json *resource;
    if (!resource) resource = schedule_with("{destinations: [{name: a, legacy: {layout: dbacked}, " BUCKET "}]}");
    json_set_string(json_get(json_first(json_get(resource, "spec.destinations")), "legacy"), "layout",
                    LAYOUTS[input->length % LENGTH(LAYOUTS)]);
    auto_schedule Schedule schedule = schedule_open(resource, SECRETS_AT_HAND);
    CLEANUP(old_items_free) OldItems items = {0};
    auto_json Json *listing = json_array();
    TRY(old_items_list(&schedule, NULL, &items));
    old_items_describe(&items, listing);
    return NULL;
}

// As the shared files and, where they hold no keys, as the container agent's reply.
static Error *aws_keys(const Buffer *input) {
    credentials_url_is_allowed(input->data);
    setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", "http://127.0.0.1/", 0);
    CLEANUP(credentials_free) Credentials credentials = {0};
    return credentials_refresh(&credentials, NULL, &SECRETS_AT_HAND);
}

static Error *redis(const Buffer *input) {
    auto_redis Redis connection = {0};
    auto_free char *info = NULL;
    return input->length % 2 ? redis_info(&connection, &info) : redis_snapshot(&connection, NULL);
}

static Error *mysql(const Buffer *input) {
    (void)input;
    auto_json Json *config = json_build("{'host':'127.0.0.1','port':1,'user':'u'}");
    CLEANUP(source_close) Source source = source_open(&MYSQL_SOURCE, config, &SECRETS_AT_HAND);
    auto_mysql MySql server = {0};
    error_free(mysql_open(&source, &server));
    auto_strings Strings cells = {0};
    return mysql_query(&(MySql){.family = &MARIADB_FAMILY, .client.path = "mariadb"}, NULL, "", &cells);
}

static Error *servarr(const Buffer *input) {
    (void)input;
    static Json *resource;
    if (!resource)
        resource =
            schedule_with("{source: {servarr: {app: sonarr, url: 'http://127.0.0.1', apiKeySecretRef: " SECRET "}}}");
    auto_sources Sources sources = sources_open(json_get(resource, "spec"), &SECRETS_AT_HAND);
    auto_servarr Servarr app = {0};
    auto_json Json *backup = NULL;
    TRY(servarr_open(&app, sources.items));
    TRY(servarr_make_backup(&app, &backup));
    return servarr_download(&app, backup, NULL);
}

// A tenant's pod can say anything. It goes into the status, and from there into every kind of message.
static Error *pod_result(const Buffer *input) {
    static Json *schedule;
    if (!schedule)
        schedule =
            schedule_with("{notifications: [{name: a, webhook: {url: 'http://127.0.0.1'}}, "
                          "{name: b, webhook: {url: 'http://127.0.0.1', format: backupctl}}, "
                          "{name: c, slack: {url: 'http://127.0.0.1'}}, {name: d, telegram: {chat: '1', " BOT "}}, "
                          "{name: e, heartbeat: {service: uptimeKuma, url: 'http://127.0.0.1'}}, "
                          "{name: f, email: {host: 127.0.0.1, from: a@example.org, to: [b@example.org]}}]}");
    auto_json Json *pod = json_build(
        "{'status':{'containerStatuses':[{'name':'runner','state':{'terminated':{'message':%s}}}]}}", input->data);
    auto_json Json *run = json_build("{'metadata':{'name':'r','uid':'u'},'status':{'job':{}}}");
    auto_json Json *result = result_of_runner("BackupRun", pod, NULL);
    auto_json Json *memory = json_object();
    Json *status = json_get(run, "status");
    result_record(run, status, result, NULL, pod, 1800000000);
    outbox_post_run(status, schedule, memory);
    schedule_remember(memory, "r", status);
    JSON_EACH(entry, json_get(status, "notifications")) {
        error_free(outbox_deliver(schedule, &SECRETS_AT_HAND, run, entry));
    }
    return NULL;
}

const Target REPLY_TARGETS[] = {{"s3", s3},
                                {"telegram", telegram},
                                {"old-names", old_names},
                                {"aws-keys", aws_keys},
                                {"redis", redis},
                                {"mysql", mysql},
                                {"servarr", servarr},
                                {"pod-result", pod_result},
                                {0}};
