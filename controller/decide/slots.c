#include "controller/decide/slots.h"

#include "common/base/encoding.h"
#include "common/spec/schedule.h"
#include "common/spec/schema.h"
#include "common/time/clock.h"
#include "controller/decide/workload.h"
#include "controller/names.h"

int64_t slot_jitter(const Json *schedule) {
    int64_t most = json_duration(schedule, "spec.jitter");
    if (!most) return 0;
    auto_free char *identity = text_format("%s/%s", object_namespace(schedule), object_name(schedule));
    return (int64_t)(stable_hash(identity) % (uint64_t)(most + 1));
}

static int64_t latest_slot(const Family *family) {
    int64_t latest = json_time(family->schedule, "status.lastSlotTime");
    JSON_EACH(run, family->runs) {
        if (is_owned_by(run, object_uid(family->schedule))) latest = larger(latest, json_time(run, "spec.slots.last"));
    }
    return latest;
}

int64_t slots_covered_until(const Family *family) {
    return larger(latest_slot(family), json_time(family->schedule, "metadata.creationTimestamp"));
}

int64_t slots_next_time(const Family *family, const Cron *cron) {
    return cron_next(cron, slots_covered_until(family)) + slot_jitter(family->schedule);
}

static char *run_name(const Json *schedule, const char *cause) {
    auto_free char *suffix = text_format("-%s", cause);
    return name_derive(object_name(schedule), suffix, OBJECT_NAME_LIMIT);
}

// The schedule's own labels stay out: a GitOps tool would take the run for its own, and prune it.
static Json *new_run(const Json *schedule, const char *cause) {
    auto_free char *name = run_name(schedule, cause);
    auto_free char *label = name_derive(object_name(schedule), "", LABEL_LIMIT);
    return json_build("{'apiVersion':'" API_VERSION
                      "','kind':'BackupRun','metadata':{'name':%s,'namespace':%s,'labels':{'" SCHEDULE_LABEL
                      "':%s},'ownerReferences':%j},'spec':{'scheduleName':%s}}",
                      name, object_namespace(schedule), label, owner_references(schedule), object_name(schedule));
}

static Json *run_for_token(const Family *family, Json *status) {
    const Json *schedule = family->schedule;
    const char *token = json_text(schedule, "spec.runNow");
    if (!*token || json_is(status, "lastRunNow", token)) return NULL;
    JSON_EACH(run, family->runs) {
        int64_t generation = 0;
        // A run for this token that is newer than the status: it was made, and only the record is missing.
        if (is_owned_by(run, object_uid(schedule)) && text_equal(annotation(run, RUN_NOW_ANNOTATION), token) &&
            text_to_integer(annotation(run, GENERATION_ANNOTATION), &generation) &&
            generation >= json_integer(schedule, "status.observedGeneration")) {
            json_set_string(status, "lastRunNow", token);
            return NULL;
        }
    }
    auto_free char *generation = text_format("%lld", (long long)json_integer(schedule, "metadata.generation"));
    auto_free char *cause = text_format("now-%s-%.5s", generation, object_uid(schedule));
    Json *run = new_run(schedule, cause);
    json_set(json_get(run, "metadata"), "annotations",
             json_build("{'" RUN_NOW_ANNOTATION "':%s,'" GENERATION_ANNOTATION "':%s}", token, generation));
    return run;
}

static Json *run_at_creation(const Family *family, Json *status) {
    if (!json_flag(family->schedule, "spec.runOnCreate") || json_flag(status, "ranOnCreate")) return NULL;
    bool has_run = json_get(status, "lastRun");
    JSON_EACH(run, family->runs) {
        has_run |= is_owned_by(run, object_uid(family->schedule));
    }
    auto_free char *cause = text_format("first-%.5s", object_uid(family->schedule));
    if (!has_run) return new_run(family->schedule, cause);
    json_set_flag(status, "ranOnCreate", true);
    return NULL;
}

static Json *run_for_slots(const Family *family, const Cron *cron, int64_t now) {
    // Waiting slots get no run yet, which is what merges them.
    if (json_is(family->schedule, "spec.overlap", "Wait") && workload_first_in_line(family)) return NULL;
    SlotRange due = cron_slots(cron, slots_covered_until(family), now - slot_jitter(family->schedule));
    if (!due.count) return NULL;
    Json *run = new_run(family->schedule, time_format(due.last, "%Y%m%d-%H%M%S").text);
    json_set(json_get(run, "spec"), "slots",
             json_build("{'first':%s,'last':%s,'count':%i}", time_label(due.first).text, time_label(due.last).text,
                        due.count));
    return run;
}

Json *slots_decide(const Family *family, const Cron *cron, int64_t now, Json *status) {
    json_set_time(status, "lastSlotTime", latest_slot(family));
    if (json_get(family->schedule, "metadata.deletionTimestamp")) return NULL;
    Json *run = run_for_token(family, status);
    if (run || json_flag(family->schedule, "spec.suspend")) return run;
    run = run_at_creation(family, status);
    return run ? run : run_for_slots(family, cron, now);
}
