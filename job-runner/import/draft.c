#include "job-runner/import/draft.h"

#include "common/base/log.h"
#include "common/spec/cel.h"
#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "common/spec/schema.h"
#include "common/time/zone.h"
#include "job-runner/import/forms/placeholder.h"

static bool name_is_taken(const Draft *draft) {
    JSON_EACH(document, draft->import->documents) {
        if (text_equal(object_kind(document), SCHEDULE_KIND) && text_equal(object_name(document), draft->name) &&
            text_equal(json_string(document, "metadata.namespace"), draft->namespace))
            return true;
    }
    return false;
}

static void resolve_tree(Import *import, Json *node, const char *setting) {
    JSON_EACH(child, node) {
        resolve_tree(import, child, setting);
    }
    if (cJSON_IsString(node)) require_memory(cJSON_SetValuestring(node, resolve(import, node->valuestring, setting)));
}

static void carry_pod(Draft *draft) {
    const Json *own = json_get(draft->import->container, "pod");
    if (!draft->import->for_cluster || !json_first(own)) return;
    auto_json Json *pod = json_copy(own);
    resolve_tree(draft->import, pod, "the pod's settings");
    draft->spec.pod = pod_settings_read(pod);
    Json *context = draft->spec.pod.security_context;
    if (!cJSON_IsNumber(json_get(context, "runAsUser")) || json_integer(context, "runAsUser")) return;
    json_set_flag(context, "runAsNonRoot", false);
    draft_note(draft, "its pods run as root, as the old one did");
}

Draft draft_begin(Import *import, const char *wanted_name, const char *kind) {
    bool is_known = wanted_name && !placeholder_is_in(wanted_name) && !text_contains(wanted_name, FILL_IN);
    const char *base = import_keep(import, resource_name(is_known ? wanted_name : "", kind)),
               *own_namespace = json_string(import->container, "namespace");
    Draft draft = {.import = import,
                   .name = base,
                   .namespace = import->namespace ? import->namespace : resolve(import, own_namespace, "the namespace"),
                   .position = json_count(import->documents)};
    for (int number = 2; name_is_taken(&draft); number++)
        draft.name = import_keep(import, text_format("%s-%d", base, number));
    if (import->namespace && own_namespace && !text_equal(import->namespace, own_namespace))
        draft_note(&draft, "the Secrets and claims that it refers to must now be in the namespace %s", draft.namespace);
    text_set(&draft.spec.schedule, FILL_IN);
    carry_pod(&draft);
    return draft;
}

void draft_finish(const Draft *draft) {
    auto_free char *name = text_copy(draft->name);
    auto_free char *namespace = text_copy_optional(draft->namespace);
    const BackupSchedule schedule = {.api_version = API_VERSION,
                                     .kind = SCHEDULE_KIND,
                                     .metadata = {.name = name, .namespace = namespace},
                                     .spec = draft->spec};
    json_insert(draft->import->documents, (int)draft->position, backup_schedule_write(&schedule));
}

void draft_free(Draft *draft) {
    schedule_spec_free(&draft->spec);
}

static void set_zone(Draft *draft, const char *zone) {
    auto_free char *rest = NULL;
    if (!zone && container_find_mount(draft->import->container, "/etc/localtime", &rest))
        draft_note(draft, "it went by the host's clock, and now goes by UTC; set timeZone");
    if (!zone) return;
    zone += *zone == ':';
    zone += text_starts_with(zone, ZONE_DIRECTORY "/") ? strlen(ZONE_DIRECTORY "/") : 0;
    auto_error Error *unknown = text_contains(zone, FILL_IN) ? NULL : zone_check(zone);
    if (unknown) draft_note(draft, "\"%s\" is not the name of a time zone; replace " FILL_IN " in timeZone", zone);
    text_set(&draft->spec.time_zone, unknown ? FILL_IN : zone);
}

void draft_set_schedule(Draft *draft, const char *line, const char *zone) {
    Import *import = draft->import;
    const Json *timing = json_get(import->container, "timing");
    if (json_get(timing, "schedule")) {
        line = resolve(import, json_text(timing, "schedule"), "the schedule");
        if (zone && !json_get(timing, "timeZone") && !text_contains(line, "TZ="))
            draft_note(draft, "timeZone is UTC, since the container's TZ did not decide when it was started");
        zone = resolve(import, json_string(timing, "timeZone"), "the time zone");
    }
    auto_strings Strings words = strings_split(line, " \t");
    Strings fields = words;
    if (fields.count && pattern_matches("^(CRON_)?TZ=", *fields.items)) {
        zone = strchr(*fields.items, '=') + 1;
        fields = (Strings){fields.items + 1, fields.count - 1};
    }
    // Cron libraries often take seconds in front.
    if (fields.count == 6 && **fields.items != '@') {
        if (!text_only(*fields.items, "0")) draft_note(draft, "the seconds of the schedule are dropped");
        fields = (Strings){fields.items + 1, fields.count - 1};
    }
    text_replace(&draft->spec.schedule, strings_join(&fields, " "));
    set_zone(draft, zone);
    if (!json_flag(timing, "suspend")) return;
    RECORD_SET(&draft->spec, suspend, true);
    draft_note(draft, "it is suspended, as the workload is; remove suspend to start it");
}

void draft_note(const Draft *draft, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    auto_free char *note = text_vformat(format, arguments);
    va_end(arguments);
    log_warning("%s: %s", draft->name, note);
}

Json *draft_add_document(const Draft *draft, const char *kind, const char *name) {
    return json_append(draft->import->documents,
                       json_build("{'apiVersion':'v1','kind':%s,'metadata':{'name':%s,'namespace':%s}}", kind, name,
                                  draft->namespace));
}

bool draft_secret(Draft *draft, SecretValue *value, const char *key, const char *raw, const char *setting) {
    if (!raw) return false;
    if (placeholder_reference(raw, value)) {
        if (text_contains(value->secret, FILL_IN))
            log_warning("%s: the name of its Secret is not known; replace " FILL_IN " in the result", setting);
        return true;
    }
    const char *text = resolve(draft->import, raw, setting),
               *name = import_keep(draft->import, text_format("%s-holdfast", draft->name));
    if (pattern_matches("^(\".*\"|'.*')$", text))
        draft_note(draft, "%s keeps its quotes, as it did in the container", setting);
    if (!draft->secret) draft->secret = draft_add_document(draft, "Secret", name);
    Json *data = json_ensure_object(draft->secret, "stringData");
    auto_free char *free_key = json_get(data, key) ? text_format("%s-%zu", key, json_count(data)) : text_copy(key);
    json_set_string(data, free_key, text);
    secret_value_set_reference(value, name, free_key);
    return true;
}

bool draft_take_secret(Draft *draft, SecretValue *value, const char *key, Json *settings, const char *path) {
    return draft_secret(draft, value, key, take_raw(draft->import, settings, path), path);
}

// OpenSSH refuses a key whose last line is not ended.
bool draft_take_key_file(Draft *draft, SecretValue *value, const char *key, Json *settings, const char *path) {
    const char *raw = take_file(draft->import, settings, path);
    auto_secret char *ended = raw && !placeholder_is_in(raw) ? text_format("%s\n", raw) : NULL;
    return draft_secret(draft, value, key, ended ? ended : raw, path);
}

void draft_take_field(Draft *draft, SecretValue *value, Json *settings, const char *path) {
    const char *raw = take_raw(draft->import, settings, path);
    if (!raw || placeholder_reference(raw, value)) return;
    auto_json Json *alone = json_object();
    const char *name = strrchr(path, '.') ? strrchr(path, '.') + 1 : path;
    json_set_string(alone, name, raw);
    secret_value_set_plain(value, take(draft->import, alone, name, NULL));
}

void draft_take_host(Draft *draft, SecretValue *host, Json *settings, const char *path) {
    draft_take_field(draft, host, settings, path);
    if (!pattern_matches("^[-_.:,/%A-Za-z0-9]*$", text_or_empty(host->plain)))
        draft_note(draft, "%s has characters that no host's name has", path);
}

DestinationSpec *draft_add_destination(Draft *draft, const char *name) {
    bool is_taken = schedule_destination(&draft->spec, name) != NULL;
    DestinationSpec *destination = VECTOR_ADD(&draft->spec.destinations);
    destination->name = is_taken ? text_format("%s-%zu", name, draft->spec.destinations.count) : text_copy(name);
    return destination;
}

NotificationChannel *draft_add_channel(Draft *draft, const char *name, const Event *events) {
    NotificationChannel *channel = VECTOR_ADD(&draft->spec.notifications);
    channel->name = text_copy(name);
    for (; *events; events++) *VECTOR_ADD(&channel->events) = *events;
    return channel;
}

void draft_without_encryption(Draft *draft) {
    draft->spec.encryption.none.present = true;
    draft_note(draft, "backups stay unencrypted, as they were; holdfast keygen makes a key");
}
