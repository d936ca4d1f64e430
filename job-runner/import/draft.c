#include "job-runner/import/draft.h"

#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/text_file.h"
#include "common/spec/cel.h"
#include "common/spec/schema.h"
#include "job-runner/legacy/layouts.h"

#include <ctype.h>
#include <strings.h>

static const char *keep(Import *import, char *text) {
    strings_take(&import->taken, text);
    return text;
}

static const char *take_plain(Import *import, Json *settings, const char *path) {
    const char *dot = strrchr(path, '.');
    auto_free char *parent = text_slice(path, dot ? (size_t)(dot - path) : 0);
    Json *holder = json_get(settings, parent), *node = json_get(settings, path);
    if (!node || json_first(node)) return NULL;
    const char *text =
        keep(import, cJSON_IsNumber(node) || cJSON_IsBool(node) ? json_print(node) : text_copy(json_text(node, "")));
    cJSON_Delete(cJSON_DetachItemViaPointer(holder, node));
    return *text ? text : NULL;
}

const char *take_file(Import *import, Json *settings, const char *path) {
    const char *file = take_plain(import, settings, path);
    if (!file) return NULL;
    auto_free char *beside = settings_path_beside(import->path, file);
    auto_buffer Buffer content = {0};
    auto_error Error *error = text_file_read(beside, MIB, &content);
    if (error) log_warning("%s: %s; replace FILL-IN in the result", path, error->message);
    while (content.length && strchr("\r\n", content.data[content.length - 1])) content.data[--content.length] = '\0';
    return error ? "FILL-IN" : keep(import, buffer_take(&content));
}

const char *take(Import *import, Json *settings, const char *path, const char *fallback) {
    auto_free char *file_variable = text_format("%s_FILE", path);
    const char *plain = take_plain(import, settings, path), *content = take_file(import, settings, file_variable);
    return content ? content : plain ? plain : fallback;
}

bool take_flag(Import *import, Json *settings, const char *path, bool fallback) {
    return strcasecmp(take(import, settings, path, fallback ? "true" : ""), "true") == 0;
}

Json *take_number(Import *import, Json *settings, const char *path, const char *fallback) {
    const char *text = take(import, settings, path, fallback);
    int64_t number = 0;
    return !text                            ? NULL
           : text_to_integer(text, &number) ? cJSON_CreateNumber((double)number)
                                            : cJSON_CreateString(text);
}

Json *take_list(Import *import, Json *settings, const char *path, const char *separators) {
    auto_strings Strings items = strings_split(take(import, settings, path, ""), separators);
    VECTOR_EACH(item, &items) {
        text_replace(item, text_copy(text_trim(*item)));
    }
    return items.count ? json_from_strings(&items) : NULL;
}

void report_leftovers(const Json *settings, const char *place, const char *const *reasons) {
    JSON_EACH(setting, settings) {
        auto_free char *path = text_format("%s%s%s", place, *place && setting->string ? "." : "",
                                           setting->string ? setting->string : "[]");
        if (cJSON_IsObject(setting) || cJSON_IsArray(setting)) {
            report_leftovers(setting, path, reasons);
            continue;
        }
        const char *const *reason = reasons;
        while (*reason && !pattern_matches(*reason, path)) reason += 2;
        log_warning("%s is not carried over: %s", path,
                    *reason ? reason[1] : "it has no effect here, or Holdfast does not know it");
    }
}

static Json *metadata(const Import *import, const char *name) {
    return json_build("{'name':%s,'namespace':%s}", name, import->namespace);
}

Draft draft_begin(Import *import, const char *wanted_name, const char *schedule) {
    auto_free char *base = asset_name(wanted_name);
    for (char *letter = base; *letter; letter++) *letter = (char)tolower((unsigned char)*letter);
    const char *name = keep(import, text_copy(base));
    for (int number = 2; json_find(import->documents, "metadata.name", name); number++)
        name = keep(import, text_format("%s-%d", base, number));
    // Cron libraries often take seconds in front.
    auto_strings Strings fields = strings_split(schedule, " \t");
    bool has_seconds = fields.count == 6 && *schedule != '@';
    auto_free char *line = strings_join(&(Strings){fields.items + has_seconds, fields.count - has_seconds}, " ");
    Json *resource =
        json_append(import->documents, json_build("{'apiVersion':'" API_VERSION
                                                  "','kind':'BackupSchedule','metadata':%j,'spec':{'schedule':%s}}",
                                                  metadata(import, name), line));
    Draft draft = {import, name, json_get(resource, "spec"), NULL};
    if (has_seconds) draft_note(&draft, "the seconds of the schedule are dropped");
    return draft;
}

void draft_note(const Draft *draft, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    auto_free char *note = text_vformat(format, arguments);
    va_end(arguments);
    log_warning("%s: %s", draft->name, note);
}

Json *draft_secret(Draft *draft, const char *key, const char *value) {
    if (!value) return NULL;
    const char *name = keep(draft->import, text_format("%s-holdfast", draft->name));
    if (!draft->secret)
        draft->secret = json_append(draft->import->documents,
                                    json_build("{'apiVersion':'v1','kind':'Secret','metadata':%j,'stringData':{}}",
                                               metadata(draft->import, name)));
    Json *data = json_get(draft->secret, "stringData");
    auto_free char *free_key = json_get(data, key) ? text_format("%s-%zu", key, json_count(data)) : text_copy(key);
    json_set_string(data, free_key, value);
    return json_build("{'name':%s,'key':%s}", name, free_key);
}

Json *draft_volume(const Draft *draft, const char *claim_suffix, const char *path) {
    if (!draft->import->for_cluster) return json_build("{'path':%s}", path);
    auto_free char *claim = text_format("%s-%s", draft->name, claim_suffix);
    for (char *letter = claim; *letter; letter++) *letter = (char)tolower((unsigned char)*letter);
    draft_note(draft, "%s becomes the claim %s, which must hold what is there now", path, claim);
    return json_build("{'claimName':%s}", claim);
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
