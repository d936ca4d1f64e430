#include "controller/decide/stream_job.h"

#include "common/base/clock.h"
#include "common/base/encoding.h"
#include "common/spec/kube_object.h"
#include "common/spec/schema.h"
#include "common/spec/slot_name.h"
#include "controller/decide/job.h"
#include "controller/decide/order.h"
#include "controller/objects/members.h"
#include "controller/objects/names.h"

enum { STREAM_STOP_SECONDS = 45, DIGEST_LENGTH = 16 };

bool stream_is_wanted(const Family *family) {
    return family->schedule.spec.point_in_time.present && !family->schedule.metadata.deletion_timestamp;
}

static void annotate(Json *job, const char *key, const char *value) {
    json_set_string(json_get(job, "metadata.annotations"), key, value);
}

static char *origin_text(const BackupSchedule *schedule) {
    CLEANUP(job_order_free) JobOrder order = order_for_dropping_slots(schedule);
    text_set(&order.schedule.metadata.uid, schedule->metadata.uid);
    pod_settings_assign(&order.schedule.spec.pod, &schedule->spec.pod);
    auto_json Json *json = backup_schedule_write(&order.schedule);
    return json_print(json);
}

Json *stream_job_build(const BackupSchedule *schedule, const PodSettings *defaults) {
    CLEANUP(pod_settings_free) PodSettings settings = job_pod_settings(defaults, &schedule->spec.pod);
    CLEANUP(job_order_free) JobOrder order = order_for_stream(schedule);
    Json *job = job_build_for_stream(&order, &settings);
    auto_free char *origin = origin_text(schedule);
    annotate(job, ORIGIN_ANNOTATION, origin);
    auto_free char *text = json_print(job);
    auto_free char *digest = text_slice(sha256_hex(text, strlen(text)).text, DIGEST_LENGTH);
    annotate(job, DIGEST_ANNOTATION, digest);
    return job;
}

void stream_job_name(Json *job, const Family *family, int64_t restarts) {
    auto_buffer Buffer lineage = {0};
    buffer_add(&lineage, text_or_empty(object_annotation(job, DIGEST_ANNOTATION)));
    JSON_EACH(earlier, family->jobs) {
        if (stream_task_of(earlier)) buffer_add(&lineage, object_uid(earlier));
    }
    auto_free char *suffix = text_format("-stream-%.6s", sha256_hex(buffer_text(&lineage), lineage.length).text);
    auto_free char *name = name_derive_for_job(family->schedule.metadata.name, suffix);
    json_set_string(json_get(job, "metadata"), "name", name);
    auto_free char *count = text_format("%lld", (long long)restarts);
    annotate(job, RESTARTS_ANNOTATION, count);
}

int64_t stream_job_restarts(const Json *job) {
    int64_t count = 0;
    return text_to_integer(object_annotation(job, RESTARTS_ANNOTATION), &count) ? larger(0, smaller(count, INT32_MAX))
                                                                                : 0;
}

// Whoever may make Jobs can write the annotation, so it is checked, and reaches no further than the Job's own family.
BackupSchedule stream_job_origin(const Json *job) {
    auto_json Json *json = json_parse(object_annotation(job, ORIGIN_ANNOTATION));
    if (!json_get(json, "spec.source.postgres") || !text_equal(object_namespace(json), object_namespace(job)) ||
        !text_equal(object_name(json), object_annotation(job, SCHEDULE_ANNOTATION)))
        return (BackupSchedule){0};
    auto_error Error *error = schema_apply(schema_of(SCHEDULE_KIND, "spec"), json_get(json, "spec"), "spec");
    return error ? (BackupSchedule){0} : backup_schedule_read(json);
}

char *drop_job_name(const Json *stream_job) {
    auto_free char *suffix = text_format("-drop-slots-%.8s", object_uid(stream_job));
    return name_derive_for_job(text_or_empty(object_annotation(stream_job, SCHEDULE_ANNOTATION)), suffix);
}

int64_t drop_job_seconds(const BackupSchedule *origin, const PodSettings *defaults) {
    return STREAM_STOP_SECONDS + job_start_timeout(defaults, &origin->spec.pod) +
           origin->spec.source.postgres.server.connect_timeout.seconds;
}

Json *drop_job_build(const Json *stream_job, const BackupSchedule *origin, const PodSettings *defaults) {
    CLEANUP(pod_settings_free) PodSettings settings = job_pod_settings(defaults, &origin->spec.pod);
    CLEANUP(job_order_free) JobOrder order = order_for_dropping_slots(origin);
    Json *job = job_build_for_stream(&order, &settings);
    auto_free char *name = drop_job_name(stream_job);
    json_set_string(json_get(job, "metadata"), "name", name);
    annotate(job, ORIGIN_ANNOTATION, object_annotation(stream_job, ORIGIN_ANNOTATION));
    // Later than the controller gives up, so that the pod is still there to say why.
    job_set_deadline(job, drop_job_seconds(origin, defaults) + MINUTE);
    return job;
}

char *drop_by_hand_advice(const BackupSchedule *origin) {
    auto_strings Strings slots = {0};
    VECTOR_EACH(destination, &origin->spec.destinations) {
        strings_take(&slots,
                     replication_slot_name(origin->metadata.namespace, origin->metadata.name, destination->name));
    }
    auto_free char *names = strings_join(&slots, "', '");
    return text_format("To drop them by hand: SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots "
                       "WHERE slot_name IN ('%s');",
                       names);
}
