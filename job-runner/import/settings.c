#include "job-runner/import/settings.h"

#include "common/base/file.h"
#include "common/base/text_file.h"
#include "common/spec/cel.h"
#include "common/spec/yaml.h"

#define BAD_INPUT(...) FAIL(ERROR_INVALID, "InvalidImport", "Correct the file, and import it again.", __VA_ARGS__)

char *settings_path_beside(const char *file, const char *path) {
    auto_free char *directory = file_parent(file);
    return *path == '/' ? text_copy(path) : text_format("%s/%s", directory, path);
}

// In place. NULL if a quote is not closed.
static char *unquote(char *value) {
    char quote = *value, *out = value;
    if (quote != '"' && quote != '\'') {
        char *comment = strstr(value, " #");
        if (comment) *comment = '\0';
        return text_trim(value);
    }
    for (const char *in = value + 1; *in != quote; in++) {
        if (quote == '"' && *in == '\\' && in[1] && strchr("\"\\$", in[1])) in++;
        if (!*in) return NULL;
        *out++ = *in;
    }
    *out = '\0';
    return value;
}

static Error *parse_env(const char *path, const char *text, Json *variables) {
    static const char *const LEAD_INS[] = {"export ", "--env ", "-e "};
    auto_secret char *copy = text_copy(text);
    bool is_command = pattern_matches("(^|\n) *docker run", copy);
    int number = 0;
    for (char *rest = copy, *line = NULL; (line = strsep(&rest, "\n"));) {
        number++;
        line = text_trim(line);
        if (is_command && text_ends_with(line, "\\")) line[strlen(line) - 1] = '\0';
        if (!*line || *line == '#' || (is_command && !pattern_matches("^(--env|-e) ", line))) continue;
        for (size_t i = 0; i < LENGTH(LEAD_INS); i++)
            line += text_starts_with(line, LEAD_INS[i]) ? strlen(LEAD_INS[i]) : 0;
        const char *name = text_trim(strsep(&line, "="));
        const char *value = line && pattern_matches("^[A-Za-z_][A-Za-z0-9_]*$", name) ? unquote(text_trim(line)) : NULL;
        if (!value) return BAD_INPUT("%s:%d: this is not NAME=value on one line", path, number);
        json_set_string(variables, name, value);
    }
    return NULL;
}

Error *settings_read_env(const char *path, Json *variables) {
    auto_buffer Buffer text = {0};
    TRY(error_recast(text_file_read(path, MIB, &text), ERROR_INVALID, "UnreadableFile"));
    if (strlen(buffer_text(&text)) != text.length) return BAD_INPUT("%s is not UTF-8 text", path);
    return parse_env(path, buffer_text(&text), variables);
}

Error *settings_read_document(const char *path, Json **document) {
    auto_json Json *documents = NULL;
    TRY(yaml_read_untyped(path, &documents));
    *document = json_copy(json_first(documents));
    return cJSON_IsObject(*document) ? NULL : BAD_INPUT("%s holds no settings", path);
}

static Error *expand_text(const char *text, const Json *variables, Strings *used, Buffer *out) {
    while (*text) {
        const char *end = text_starts_with(text, "${") ? strchr(text, '}') : NULL;
        if (!end) {
            buffer_append(out, text, 1);
            text += text_starts_with(text, "$${") ? 2 : 1;
            continue;
        }
        size_t length = strcspn(text + 2, ":-?}");
        auto_free char *name = text_slice(text + 2, length);
        const char *value = getenv(name) ? getenv(name) : json_string(variables, name), *modifier = text + 2 + length;
        bool empty_counts = *modifier == ':';
        modifier += empty_counts;
        if (*modifier == '-' && (!value || (empty_counts && !*value)))
            buffer_append(out, modifier + 1, (size_t)(end - modifier - 1));
        else if (value)
            buffer_add(out, value);
        else
            return FAIL(ERROR_INVALID, "InvalidImport", "Set it in the environment or in the .env file.",
                        "${%s} is not set", name);
        strings_add(used, name);
        text = end + 1;
    }
    return NULL;
}

Error *settings_expand(Json *node, const Json *variables, Strings *used) {
    JSON_EACH(child, node) {
        TRY(settings_expand(child, variables, used));
    }
    if (!cJSON_IsString(node)) return NULL;
    auto_buffer Buffer expanded = {0};
    TRY(expand_text(node->valuestring, variables, used, &expanded));
    require_memory(cJSON_SetValuestring(node, buffer_text(&expanded)));
    return NULL;
}

// Compose writes a dollar as two.
static void halve_dollars(char *text) {
    for (char *dollars = text; (dollars = strstr(dollars, "$$")); dollars++)
        memmove(dollars, dollars + 1, strlen(dollars));
}

static Error *read_service(const char *path, const Json *compose, Json *service, const Json *defaults,
                           Json *variables) {
    auto_strings Strings used = {0};
    const Json *files = json_get(service, "env_file");
    for (const Json *file = cJSON_IsArray(files) ? json_first(files) : files; file;
         file = cJSON_IsArray(files) ? file->next : NULL) {
        auto_free char *beside = settings_path_beside(path, json_text(file, cJSON_IsString(file) ? "" : "path"));
        TRY(settings_read_env(beside, variables));
    }
    JSON_EACH(entry, json_get(service, "environment")) {
        TRY(settings_expand(entry, defaults, &used));
        if (cJSON_IsString(entry)) halve_dollars(entry->valuestring);
        char *value = entry->string ? NULL : entry->valuestring;
        const char *name = entry->string ? entry->string : strsep(&value, "=");
        if (!name) continue;
        if (entry->string && !cJSON_IsNull(entry))
            json_set(variables, name, json_copy(entry));
        else if (value || json_string(defaults, name))
            json_set_string(variables, name, value ? value : json_string(defaults, name));
    }
    JSON_EACH(variable, variables) {
        const char *inside = json_text(variable, ""),
                   *file = text_starts_with(inside, "/run/secrets/")
                               ? json_string(json_member(json_get(compose, "secrets"), basename(inside)), "file")
                               : NULL;
        if (file) require_memory(cJSON_SetValuestring(variable, file));
    }
    return NULL;
}

Error *settings_read_services(const char *path, const char *marker, Json **services) {
    *services = json_object();
    auto_json Json *compose = NULL;
    auto_error Error *no_yaml = settings_read_document(path, &compose);
    if (!json_get(compose, "services"))
        return no_yaml && pattern_matches("[.]ya?ml$", path)
                   ? TAKE(no_yaml)
                   : settings_read_env(path, json_ensure_object(*services, ""));
    auto_json Json *defaults = json_object();
    auto_free char *defaults_path = settings_path_beside(path, ".env");
    if (file_exists(defaults_path)) TRY(settings_read_env(defaults_path, defaults));
    JSON_EACH(service, json_get(compose, "services")) {
        auto_json Json *variables = json_object();
        auto_error Error *error = read_service(path, compose, service, defaults, variables);
        auto_free char *text = json_print(service);
        if (error && (text_contains(text, marker) || json_get(variables, marker)))
            return error_context(TAKE(error), "service %s", service->string);
        if (json_get(variables, marker)) json_set(*services, service->string, TAKE(variables));
    }
    return json_first(*services) ? NULL : BAD_INPUT("no service in %s sets %s", path, marker);
}
