#include "job-runner/import/draft.h"

#include "common/base/log.h"
#include "common/spec/cel.h"
#include "common/spec/schedule.h"
#include "common/spec/schema.h"
#include "common/time/zone.h"
#include "job-runner/import/placeholder.h"

static Json *metadata(const Draft *draft, const char *name) {
    return json_build("{'name':%s,'namespace':%s}", name, draft->namespace);
}

static bool name_is_taken(const Draft *draft) {
    JSON_EACH(document, draft->import->documents) {
        if (json_is(document, "kind", "BackupSchedule") && text_equal(object_name(document), draft->name) &&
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
    Json *pod = json_set(draft->spec, "pod", json_copy(own));
    resolve_tree(draft->import, pod, "the pod's settings");
    Json *context = json_get(pod, "securityContext");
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
                   .namespace =
                       import->namespace ? import->namespace : resolve(import, own_namespace, "the namespace")};
    for (int number = 2; name_is_taken(&draft); number++)
        draft.name = import_keep(import, text_format("%s-%d", base, number));
    Json *resource = json_build("{'apiVersion':'" API_VERSION "','kind':'BackupSchedule','metadata':%j,'spec':{}}",
                                metadata(&draft, draft.name));
    draft.spec = json_get(json_append(import->documents, resource), "spec");
    if (import->namespace && own_namespace && !text_equal(import->namespace, own_namespace))
        draft_note(&draft, "the Secrets and claims that it refers to must now be in the namespace %s", draft.namespace);
    json_set_string(draft.spec, "schedule", FILL_IN);
    carry_pod(&draft);
    return draft;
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
    json_set_string(draft->spec, "timeZone", unknown ? FILL_IN : zone);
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
    json_set_string(draft->spec, "schedule", import_keep(import, strings_join(&fields, " ")));
    set_zone(draft, zone);
    if (!json_flag(timing, "suspend")) return;
    json_set_flag(draft->spec, "suspend", true);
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
                       json_build("{'apiVersion':'v1','kind':%s,'metadata':%j}", kind, metadata(draft, name)));
}

Json *draft_secret(Draft *draft, const char *key, const char *raw, const char *setting) {
    Json *reference = placeholder_reference(raw);
    if (text_contains(json_text(reference, "name"), FILL_IN))
        log_warning("%s: the name of its Secret is not known; replace " FILL_IN " in the result", setting);
    if (reference || !raw) return reference;
    const char *value = resolve(draft->import, raw, setting),
               *name = import_keep(draft->import, text_format("%s-holdfast", draft->name));
    if (pattern_matches("^(\".*\"|'.*')$", value))
        draft_note(draft, "%s keeps its quotes, as it did in the container", setting);
    if (!draft->secret) draft->secret = draft_add_document(draft, "Secret", name);
    Json *data = json_ensure_object(draft->secret, "stringData");
    auto_free char *free_key = json_get(data, key) ? text_format("%s-%zu", key, json_count(data)) : text_copy(key);
    json_set_string(data, free_key, value);
    return json_build("{'name':%s,'key':%s}", name, free_key);
}

Json *draft_take_secret(Draft *draft, const char *key, Json *settings, const char *path) {
    return draft_secret(draft, key, take_raw(draft->import, settings, path), path);
}

// OpenSSH refuses a key whose last line is not ended.
Json *draft_take_key_file(Draft *draft, const char *key, Json *settings, const char *path) {
    const char *raw = take_file(draft->import, settings, path);
    auto_secret char *ended = raw && !placeholder_is_in(raw) ? text_format("%s\n", raw) : NULL;
    return draft_secret(draft, key, ended ? ended : raw, path);
}

void draft_take_field(Draft *draft, Json *target, const char *field, Json *settings, const char *path) {
    const char *raw = take_raw(draft->import, settings, path);
    auto_free char *reference_field = text_format("%sSecretRef", field);
    if (!raw || json_set(target, reference_field, placeholder_reference(raw))) return;
    auto_json Json *alone = json_object();
    const char *name = strrchr(path, '.') ? strrchr(path, '.') + 1 : path;
    json_set_string(alone, name, raw);
    if (text_equal(field, "port"))
        json_set(target, field, take_number(draft->import, alone, name, NULL));
    else
        json_set_string(target, field, take(draft->import, alone, name, NULL));
    if (text_equal(field, "host") && !pattern_matches("^[-_.:,/%A-Za-z0-9]*$", json_text(target, field)))
        draft_note(draft, "%s has characters that no host's name has", path);
}

Json *draft_add_destination(Draft *draft, const char *kind, Json *store, Json *legacy) {
    Json *all = json_ensure_array(draft->spec, "destinations");
    auto_free char *name =
        json_find(all, "name", kind) ? text_format("%s-%zu", kind, json_count(all) + 1) : text_copy(kind);
    Json *destination = json_append(all, json_build("{'name':%s,'legacy':%j}", name, legacy));
    json_set(destination, kind, store);
    return destination;
}

Json *draft_add_channel(Draft *draft, const char *name, const char *kind, Json *config, const char *events) {
    auto_strings Strings names = strings_split(events, " ");
    Json *channel = json_append(json_ensure_array(draft->spec, "notifications"),
                                json_build("{'name':%s,'events':%j}", name, json_from_strings(&names)));
    json_set(channel, kind, config);
    return channel;
}

void draft_without_encryption(Draft *draft) {
    json_set(draft->spec, "encryption", json_build("{'none':{}}"));
    draft_note(draft, "backups stay unencrypted, as they were; holdfast keygen makes a key");
}
