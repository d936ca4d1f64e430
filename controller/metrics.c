#include "controller/metrics.h"

#include "common/spec/schedule.h"
#include "controller/cache/cache.h"
#include "controller/cache/queue.h"

#include <stdatomic.h>

enum { PIECE_SIZE = 60 * 1024 };

typedef enum { OF_SCHEDULE, OF_VERIFICATION, OF_CONDITION, OF_DESTINATION } Subject;

static const struct {
    const char *name, *help;
    Subject subject;
    const char *path;
    const char *good; // if set, the value is 1 for this text and 0 for any other
} GAUGES[] = {
    {"schedule_last_success_timestamp_seconds", "When the last good run ended.", OF_SCHEDULE, "status.lastSuccess.time",
     NULL},
    {"schedule_next_run_timestamp_seconds", "When the next slot is due.", OF_SCHEDULE, "status.nextRunTime", NULL},
    {"schedule_last_duration_seconds", "How long the last good run took.", OF_SCHEDULE,
     "status.lastSuccess.durationSeconds", NULL},
    {"schedule_last_dump_bytes", "The size of its dumps.", OF_SCHEDULE, "status.lastSuccess.dumpBytes", NULL},
    {"schedule_last_stored_bytes", "Their size as stored.", OF_SCHEDULE, "status.lastSuccess.storedBytes", NULL},
    {"schedule_last_verification_timestamp_seconds", "When a backup was last checked at the schedule's level.",
     OF_SCHEDULE, "status.lastVerification.time", NULL},
    {"schedule_last_verification_inconclusive", "Whether that check could not restore the backup for a known lack.",
     OF_VERIFICATION, "status.lastVerification.result", "Inconclusive"},
    {"schedule_suspended", "Whether it is suspended.", OF_SCHEDULE, "spec.suspend", NULL},
    {"schedule_condition", "Whether a condition holds; absent while that is unknown.", OF_CONDITION, "status", "True"},
    {"destination_last_run_succeeded", "Whether the last run stored its backup there.", OF_DESTINATION, "phase",
     PHASE_SUCCEEDED},
    {"destination_backups", "The backups there after the last run's pruning.", OF_DESTINATION, "backups", NULL},
    {"destination_stored_bytes", "Their size.", OF_DESTINATION, "totalBytes", NULL},
};

static atomic_llong reconciles, failures;

void metrics_count_reconcile(bool failed) {
    reconciles++;
    failures += failed;
}

static void add_label(Buffer *labels, const char *name, const char *value) {
    auto_free char *safe = percent_encode(value, ""); // a reason comes from a tenant's pod
    buffer_format(labels, "%s%s=\"%s\"", labels->length ? "," : "", name, safe);
}

static void add_sample(Buffer *lines, size_t gauge, const Json *schedule, const Json *subject) {
    const Json *field = json_get(subject, GAUGES[gauge].path);
    if (!field || json_is(field, "", "Unknown")) return;
    auto_buffer Buffer labels = {0};
    add_label(&labels, "namespace", object_namespace(schedule));
    add_label(&labels, "schedule", object_name(schedule));
    if (GAUGES[gauge].subject == OF_DESTINATION) add_label(&labels, "destination", json_text(subject, "name"));
    if (GAUGES[gauge].subject == OF_CONDITION) {
        add_label(&labels, "type", json_text(subject, "type"));
        add_label(&labels, "reason", json_text(subject, "reason"));
    }
    if (GAUGES[gauge].subject == OF_VERIFICATION && json_is(field, "", GAUGES[gauge].good))
        add_label(&labels, "reason", json_text(schedule, "status.lastVerification.reason"));
    double value = GAUGES[gauge].good      ? json_is(field, "", GAUGES[gauge].good)
                   : cJSON_IsString(field) ? (double)json_time(field, "")
                   : cJSON_IsBool(field)   ? cJSON_IsTrue(field)
                                           : field->valuedouble;
    buffer_format(lines, "holdfast_%s{%s} %.15g\n", GAUGES[gauge].name, labels.data, value);
}

// A gauge's samples must stand together, so the page is whole only at the end. With 10,000 schedules it has 18 MB,
// which is why it is gathered in packed pieces.
typedef struct {
    Buffer lines[LENGTH(GAUGES)];
    PackedList pieces[LENGTH(GAUGES)];
} Samples;

static void pack_lines(Buffer *lines, PackedList *pieces) {
    if (lines->length) *VECTOR_ADD(pieces) = packed_new(lines);
    buffer_free(lines);
}

static void add_schedule(void *context, const Json *schedule) {
    Samples *samples = context;
    Buffer *lines = samples->lines;
    for (size_t i = 0; i < LENGTH(GAUGES); i++) {
        if (lines[i].length > PIECE_SIZE) pack_lines(&lines[i], &samples->pieces[i]);
        if (GAUGES[i].subject == OF_SCHEDULE || GAUGES[i].subject == OF_VERIFICATION) {
            add_sample(&lines[i], i, schedule, schedule);
            continue;
        }
        JSON_EACH(item, json_get(schedule, GAUGES[i].subject == OF_CONDITION ? "status.conditions"
                                                                             : "status.lastRun.destinations")) {
            add_sample(&lines[i], i, schedule, item);
        }
    }
}

static void add_heading(Buffer *page, const char *name, const char *help) {
    buffer_format(page, "# HELP holdfast_%s %s\n# TYPE holdfast_%s %s\n", name, help, name,
                  text_ends_with(name, "_total") ? "counter" : "gauge");
}

static void add_own(Buffer *page, const char *name, const char *help, double value) {
    add_heading(page, name, help);
    buffer_format(page, "holdfast_%s %.15g\n", name, value);
}

void metrics_write(bool leading, bool ready, const Selector *selector, ServerReply *reply) {
    Buffer *page = &reply->body;
    add_heading(page, "controller_info", "The controller's version.");
    buffer_add(page, "holdfast_controller_info{version=\"" HOLDFAST_VERSION "\"} 1\n");
    add_own(page, "controller_leader", "Whether this replica leads. Only the leader tells of schedules.", leading);
    add_own(page, "controller_ready", "Whether it reaches the API server, and has listed everything.", ready);
    add_own(page, "controller_longest_reconcile_seconds", "How long the oldest pass under way has taken.",
            queue_longest_task());
    add_own(page, "controller_reconciles_total", "Passes over a schedule.", (double)reconciles);
    add_own(page, "controller_reconcile_errors_total", "Passes that failed, apart from conflicts.", (double)failures);
    Samples samples = {0};
    cache_each_schedule(NULL, selector, add_schedule, &samples);
    for (size_t i = 0; i < LENGTH(GAUGES); i++) {
        Buffer heading = {0};
        pack_lines(&samples.lines[i], &samples.pieces[i]);
        if (samples.pieces[i].count) add_heading(&heading, GAUGES[i].name, GAUGES[i].help);
        pack_lines(&heading, &reply->rest);
        VECTOR_EACH(piece, &samples.pieces[i]) {
            *VECTOR_ADD(&reply->rest) = *piece;
        }
        free(samples.pieces[i].items);
    }
}
