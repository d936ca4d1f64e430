#include "job-runner/import/settings.h"

#include "common/base/log.h"
#include "common/spec/cel.h"
#include "job-runner/import/forms/placeholder.h"

#include <strings.h>

// What an image sets for itself, which docker inspect shows beside the settings.
#define OF_THE_IMAGE "^(PATH|LANG|HOME|GOSU_VERSION|PG_(MAJOR|VERSION|SHA256)|PGDATA|DOCKER_PG_LLVM_DEPS)$"

static const char *take_plain(Import *import, Json *settings, const char *path) {
    const char *dot = strrchr(path, '.');
    auto_free char *parent = text_slice(path, dot ? (size_t)(dot - path) : 0);
    Json *holder = json_get(settings, parent), *node = json_get(settings, path);
    if (!node || json_first(node)) return NULL;
    const char *text = json_text(node, "");
    bool is_template = pattern_matches("[{][{](-? .* -?|[.].*)[}][}]", text);
    text = import_keep(import, is_template ? placeholder_unknown("it is a {{ template }}") : text_copy(text));
    cJSON_Delete(cJSON_DetachItemViaPointer(holder, node));
    return *text ? text : NULL;
}

const char *resolve(Import *import, const char *raw, const char *path) {
    return raw ? import_keep(import, placeholder_resolve(raw, path)) : NULL;
}

const char *take_file(Import *import, Json *settings, const char *path) {
    const char *file = take_plain(import, settings, path);
    if (!file) return NULL;
    char *content = container_read_file(import, import->container, file);
    for (size_t length = strlen(content); length && content[length - 1] == '\n';) content[--length] = '\0';
    import_keep(import, content);
    return *content ? content : NULL;
}

const char *take_raw(Import *import, Json *settings, const char *path) {
    auto_free char *file_variable = text_format("%s_FILE", path);
    const char *plain = take_plain(import, settings, path), *content = take_file(import, settings, file_variable);
    return content ? content : plain;
}

// A Compose list and docker run --env-file keep the quotes of NAME="value", which no setting here can have meant.
const char *take(Import *import, Json *settings, const char *path, const char *fallback) {
    const char *raw = take_raw(import, settings, path);
    if (!raw) return fallback;
    char *text = text_trim(placeholder_resolve(raw, path));
    if (pattern_matches("^(\"[^\"]*\"|'[^']*')$", text)) text_replace(&text, text_slice(text + 1, strlen(text) - 2));
    import_keep(import, text);
    return *text ? text : fallback;
}

const char *take_required(Import *import, Json *settings, const char *path) {
    const char *text = take(import, settings, path, NULL);
    if (!text) log_warning("%s is not set; replace " FILL_IN " in the result", path);
    return text ? text : FILL_IN;
}

bool setting_exists(const Json *settings, const char *path) {
    auto_free char *file_variable = text_format("%s_FILE", path);
    return *json_text(settings, path) || *json_text(settings, file_variable);
}

bool setting_is_unknown(const Json *settings, const char *path) {
    auto_secret char *text = placeholder_resolve(json_text(settings, path), NULL);
    return text_contains(text, FILL_IN);
}

bool take_flag(Import *import, Json *settings, const char *path, bool fallback) {
    if (!setting_is_unknown(settings, path))
        return strcasecmp(take(import, settings, path, fallback ? "true" : ""), "true") == 0;
    take_raw(import, settings, path);
    log_warning("%s cannot be resolved, and is taken as %s", path, fallback ? "true" : "false");
    return fallback;
}

Strings take_list(Import *import, Json *settings, const char *path, const char *separators) {
    return strings_split(take(import, settings, path, ""), separators);
}

void setting_expect(Import *import, Json *variables, const char *name) {
    if (setting_exists(variables, name)) return;
    const Json *holder = NULL;
    size_t count = 0;
    JSON_EACH(source, json_get(import->container, "lacks")) {
        if (!text_starts_with(name, json_text(source, "prefix"))) continue;
        holder = source;
        count++;
    }
    if (!count) return;
    bool in_secret = count == 1 && json_is(holder, "kind", "Secret");
    const char *key = name + strlen(json_text(holder, "prefix")),
               *secret = import_keep(import, placeholder_resolve(json_text(holder, "name"), NULL));
    if (in_secret) log_warning("%s is set nowhere else, so it is taken to be in the Secret %s", name, secret);
    auto_free char *value = in_secret ? placeholder_secret(secret, key, NULL)
                                      : placeholder_unknown("it must be in a source that is not in the input");
    json_set_string(variables, name, value);
}

void report_leftovers(const Import *import, const Json *settings, const char *place, const char *const *reasons) {
    JSON_EACH(setting, settings) {
        auto_free char *path = text_format("%s%s%s", place, *place && setting->string ? "." : "",
                                           setting->string ? setting->string : "[]");
        if (cJSON_IsObject(setting) || cJSON_IsArray(setting)) report_leftovers(import, setting, path, reasons);
        if (!*json_text(setting, "") || pattern_matches(OF_THE_IMAGE, path)) continue;
        const char *const *reason = reasons;
        while (*reason && !pattern_matches(*reason, path)) reason += 2;
        if (*reason ? *reason[1] : !json_member(import->referenced, path))
            log_warning("%s is not carried over: %s", path,
                        *reason ? reason[1] : "it has no effect here, or Holdfast does not know it");
    }
}
