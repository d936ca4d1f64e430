#include "controller/lease.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/log.h"

static void set_micro_time(Json *spec, const char *key) {
    double now = clock_precise();
    auto_free char *text = text_format("%s.%06dZ", time_format((int64_t)now, "%Y-%m-%dT%H:%M:%S").text,
                                       (int)((now - (double)(int64_t)now) * 1e6));
    json_set_string(spec, key, text);
}

// Takes `record`.
static void observe(Lease *lease, Json *record) {
    if (!json_equal(json_get(record, "spec"), json_get(lease->record, "spec"))) lease->changed_at = clock_monotonic();
    cJSON_Delete(lease->record);
    lease->record = record;
}

// The version in the record makes this fail if anyone else wrote first.
static Error *write_record(Lease *lease, const Json *record) {
    auto_free char *path = kube_path(&LEASES, lease->namespace, lease->name, NULL);
    Json *reply = NULL;
    TRY(json_get(record, "metadata.resourceVersion") ? kube_call(&lease->kube, "PUT", path, record, &reply)
                                                     : kube_create(&lease->kube, &LEASES, record, &reply));
    observe(lease, reply);
    return NULL;
}

static Error *claim(Lease *lease) {
    auto_json Json *record = lease->record
                                 ? json_copy(lease->record)
                                 : json_build("{'apiVersion':%s,'kind':%s,'metadata':{'name':%s,'namespace':%s}}",
                                              LEASES.api_version, LEASES.kind, lease->name, lease->namespace);
    Json *spec = json_ensure_object(record, "spec");
    if (!json_is(spec, "holderIdentity", lease->identity)) {
        json_set_string(spec, "holderIdentity", lease->identity);
        json_set_integer(spec, "leaseTransitions", lease->record ? json_integer(spec, "leaseTransitions") + 1 : 0);
        set_micro_time(spec, "acquireTime");
    }
    json_set_integer(spec, "leaseDurationSeconds", LEASE_SECONDS);
    set_micro_time(spec, "renewTime");
    TRY(write_record(lease, record));
    lease->held = true;
    return NULL;
}

Error *lease_try(Lease *lease) {
    if (lease->held) {
        auto_error Error *error = claim(lease);
        if (!error_is(error, REASON_CONFLICT) && !error_is(error, REASON_NOT_FOUND)) return TAKE(error);
    }
    Json *record = NULL;
    auto_error Error *error = kube_get(&lease->kube, &LEASES, lease->namespace, lease->name, &record);
    if (error && !error_is(error, REASON_NOT_FOUND)) return TAKE(error);
    observe(lease, record);
    const char *holder = json_text(record, "spec.holderIdentity");
    bool expired = clock_monotonic() - lease->changed_at > json_number(record, "spec.leaseDurationSeconds");
    if (!*holder || expired || text_equal(holder, lease->identity)) return claim(lease);
    lease->held = false;
    return NULL;
}

void lease_release(Lease *lease) {
    if (!lease->held) return;
    SHIELD(LEASE_RENEW_DEADLINE);
    // Read afresh: the signal may have cut a renewal short after it took effect.
    auto_json Json *record = NULL;
    auto_error Error *error = kube_get(&lease->kube, &LEASES, lease->namespace, lease->name, &record);
    if (json_is(record, "spec.holderIdentity", lease->identity)) {
        json_set_string(json_get(record, "spec"), "holderIdentity", "");
        json_set_integer(json_get(record, "spec"), "leaseDurationSeconds", 1);
        error = write_record(lease, record);
    }
    log_failure(LEVEL_WARNING, error_context(error, "cannot release the lease"));
}

void lease_free(Lease *lease) {
    kube_client_free(&lease->kube);
    cJSON_Delete(lease->record);
}
