// Tells what an import understood. A secret shows only as the Secret and the key that hold it.
#include "job-runner/import/import.h"

#include "common/base/log.h"
#include "common/spec/schedule.h"

// "name value, name value" for whatever `object` has, or its items.
static void describe(Buffer *out, const Json *node) {
    if (json_string(node, "key") && json_string(node, "name")) {
        buffer_format(out, "from Secret %s, key %s", json_text(node, "name"), json_text(node, "key"));
        return;
    }
    if (!cJSON_IsObject(node) && !cJSON_IsArray(node)) {
        auto_free char *text = cJSON_IsString(node) ? text_copy(node->valuestring) : json_print(node);
        const char *login = strstr(text, "://"), *host = login ? strrchr(login, '@') : NULL;
        if (host) text_replace(&text, text_format("%.*s://%s", (int)(login - text), text, host + 1));
        buffer_add(out, text_shorten(text, 80));
        return;
    }
    const char *separator = "";
    JSON_EACH(child, node) {
        if (text_equal(child->string, "rotation") || text_equal(child->string, "extraArgs") ||
            text_equal(child->string, "headers") || text_ends_with(child->string, "rgv"))
            continue;
        size_t length = child->string ? strlen(child->string) -
                                            (text_ends_with(child->string, "SecretRef") ? strlen("SecretRef") : 0)
                                      : 0;
        bool is_nested = cJSON_IsObject(child) && !json_string(child, "key"), is_empty = is_nested && !child->child;
        buffer_format(out, "%s%.*s%s", separator, (int)length, length ? child->string : "",
                      is_empty    ? ""
                      : is_nested ? " ("
                      : length    ? " "
                                  : "");
        describe(out, child);
        if (is_nested && !is_empty) buffer_add(out, ")");
        separator = cJSON_IsArray(node) ? " " : "; ";
    }
}

static void tell(const char *label, const Json *node, const char *otherwise) {
    auto_buffer Buffer text = {0};
    if (node) describe(&text, node);
    if (text.length || otherwise) log_info("- %s: %s", label, text.length ? text.data : otherwise);
}

static void tell_schedule(const Json *schedule) {
    const Json *spec = json_get(schedule, "spec");
    const char *namespace = object_namespace(schedule), *zone = json_string(spec, "timeZone");
    log_info("Understood: %s%s%s, at \"%s\" in %s%s", namespace, *namespace ? "/" : "", object_name(schedule),
             json_text(spec, "schedule"), zone ? zone : "UTC", json_flag(spec, "suspend") ? ", suspended" : "");
    tell("source", json_get(spec, "source"), NULL);
    JSON_EACH(files, json_get(spec, "files")) {
        tell("files", files, NULL);
    }
    tell("prunes", json_get(spec, "foreign"), NULL);
    tell("encryption", json_get(spec, "encryption"), NULL);
    JSON_EACH(destination, json_get(spec, "destinations")) {
        tell("destination", destination, NULL);
    }
    tell("retention", json_get(spec, "retention"), "everything is kept");
    tell("verification", json_get(spec, "verify.level"), json_get(spec, "foreign") ? NULL : "checksum");
    JSON_EACH(list, json_get(spec, "hooks")) {
        log_info("- hook: %s, by %s", list->string, json_get(list->child, "http") ? "http" : "command");
    }
    JSON_EACH(channel, json_get(spec, "notifications")) {
        auto_free char *label = text_format("notification %s", json_text(channel, "name"));
        tell(label, json_get(channel, "events"), NULL);
    }
}

static void find_gaps(const Json *node, const char *path, Strings *gaps) {
    if (text_contains(json_string(node, ""), FILL_IN)) strings_add(gaps, path);
    size_t index = 0;
    JSON_EACH(child, node) {
        auto_free char *inner = child->string ? text_format("%s%s%s", path, *path ? "." : "", child->string)
                                              : text_format("%s[%zu]", path, index++);
        find_gaps(child, inner, gaps);
    }
}

void import_summarize(const Import *import) {
    JSON_EACH(document, import->documents) {
        if (json_is(document, "kind", "BackupSchedule")) tell_schedule(document);
    }
    JSON_EACH(document, import->documents) {
        auto_strings Strings gaps = {0};
        find_gaps(document, "", &gaps);
        auto_free char *list = strings_join(&gaps, ", ");
        if (*list)
            log_info("Replace " FILL_IN " in the %s %s: %s", json_text(document, "kind"), object_name(document), list);
    }
}
