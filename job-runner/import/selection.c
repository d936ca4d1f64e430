#include "job-runner/import/selection.h"

#include "common/base/log.h"
#include "common/spec/cel.h"
#include "common/spec/yaml.h"
#include "job-runner/import/forms/env_file.h"
#include "job-runner/import/forms/forms.h"
#include "job-runner/import/forms/input.h"
#include "job-runner/import/forms/placeholder.h"

#include <unistd.h>

#define STARTS_A_CONTAINER "(^|\n)[^#\n]*((docker|podman|nerdctl)([.]exe)?[ \t][^\n]*(run|create)|dbacked start-agent)"
#define STARTS_AS_YAML "^[[{]|(^|\n)(---|services:|apiVersion:|kind:|projects:|appConfigs:|image:)"

static Error *refuse_yaml(const Import *import, const OldTool *tool, const char *text, Error *syntax) {
    auto_error Error *error = syntax;
    if (pattern_matches("[{][{]-? *([.$]|include|if|range|with|template|toYaml)", text))
        return FAIL(REASON_INVALID_IMPORT, RENDER_HINT, "%s is a Helm template", import->path);
    if (error) return TAKE(error);
    if (pattern_matches("(^|\n) *(image|repository|env|envFrom|persistence|controllers|workload):", text))
        return FAIL(REASON_INVALID_IMPORT, RENDER_HINT,
                    "%s looks like Helm values, whose meaning only their chart knows", import->path);
    return FAIL(REASON_INVALID_IMPORT, "If it has Helm values, import the output of helm template.",
                "%s is no Compose file, no Kubernetes workload and no configuration of %s", import->path, tool->name);
}

static Error *read_env(Import *import, const char *text, Json *containers) {
    if (pattern_matches("(^|\n)(resource|module) \"", text))
        return FAIL(REASON_INVALID_IMPORT, RENDER_HINT, "%s is Terraform", import->path);
    if (strlen(text) > MIB) return BAD_INPUT("%s is larger than 1 MiB", import->path);
    Scope scope = {.import = import, .layers = {import->environment, import->given}};
    Json *variables = json_set(container_new(containers, NULL, NULL), "variables", json_copy(import->given));
    return env_file_parse(&scope, ENV_COMPOSE, import->path, text, variables);
}

static Error *read_containers(Import *import, const OldTool *tool, Json *containers) {
    auto_secret char *text = NULL;
    TRY(input_read(import, import->path, YAML_SIZE_LIMIT, &text));
    auto_json Json *documents = NULL;
    auto_error Error *syntax = yaml_parse_untyped(text, import->path, &documents);
    const Json *first = json_first(documents);
    JSON_EACH(document, documents) {
        if (kubernetes_is_object(document)) return kubernetes_read(import, documents, containers);
    }
    if (compose_is_file(first)) return compose_read(import, first, containers);
    if (import->more_paths && *import->more_paths && !syntax)
        return BAD_INPUT("only Compose files and Kubernetes objects may come in several files");
    JSON_EACH(member, tool->config_keys && cJSON_IsObject(first) ? first : NULL) {
        if (!pattern_matches(tool->config_keys, member->string)) continue;
        Json *container = container_new(containers, NULL, NULL);
        json_set(container, "config", json_copy(first));
        json_set(container, "variables", json_copy(import->given));
        return NULL;
    }
    JSON_EACH(item, cJSON_IsArray(first) ? first : NULL) {
        if (json_get(item, "Config.Env")) docker_read_inspection(import, item, containers);
    }
    bool is_yaml = pattern_matches("[.](ya?ml|json)$", import->path);
    if (!json_first(containers) && !is_yaml && pattern_matches(STARTS_A_CONTAINER, text))
        TRY(docker_read_script(import, text, containers));
    if (json_first(containers)) return NULL;
    return is_yaml || pattern_matches(STARTS_AS_YAML, text) ? refuse_yaml(import, tool, text, TAKE(syntax))
                                                            : read_env(import, text, containers);
}

static bool mentions(const Json *container, const char *pattern) {
    JSON_EACH(variable, json_get(container, "variables")) {
        if (pattern_matches(pattern, variable->string)) return true;
    }
    JSON_EACH(argument, json_get(container, "arguments")) {
        if (text_starts_with(json_text(argument, ""), "--") && pattern_matches(pattern, argument->valuestring))
            return true;
    }
    return false;
}

// A database and an application often share the tool's env file, so variables alone are the weakest sign.
typedef enum { NOT_THE_TOOL, BY_MARKER, BY_SIGNATURE, BY_NAME, BY_IMAGE } Likeness;

static Likeness likeness_of(const Json *container, const OldTool *tool) {
    const char *whole = json_text(container, "image");
    auto_free char *image = text_slice(whole, strcspn(whole, "@"));
    char *tag = strchr(basename(image), ':');
    if (tag) *tag = '\0';
    if (json_get(container, "config") || pattern_matches(tool->images, image)) return BY_IMAGE;
    bool is_nameless = !*image || placeholder_is_in(image), has_signature = mentions(container, tool->signature);
    if (!mentions(container, tool->marker) && !(is_nameless && has_signature && json_get(container, "lacks")))
        return NOT_THE_TOOL;
    auto_free char *names =
        text_format("%s %s %s", json_text(container, "name"), json_text(container, "member"), basename(image));
    bool is_likely = has_signature || is_nameless || (tool->usual && mentions(container, tool->usual));
    if (is_likely && pattern_matches("backup|dump|prune|dbacked", names)) return BY_NAME;
    return has_signature ? BY_SIGNATURE : is_nameless && !json_get(container, "name") ? BY_MARKER : NOT_THE_TOOL;
}

static const char *label_of(Import *import, const Json *container) {
    const char *name = json_string(container, json_get(container, "name") ? "name" : "image");
    return import_keep(import, placeholder_resolve(name ? name : import->path, NULL));
}

// Two containers of one workload need names of their own.
static void name_members(Json *chosen) {
    auto_strings Strings names = {0};
    JSON_EACH(container, chosen) {
        bool shares = false;
        JSON_EACH(other, json_get(container, "member") ? chosen : NULL) {
            shares |= other != container && json_is(other, "name", json_text(container, "name")) &&
                      text_equal(json_text(other, "namespace"), json_text(container, "namespace"));
        }
        strings_take(&names, text_format("%s%s%s", json_text(container, "name"), shares ? "-" : "",
                                         shares ? json_text(container, "member") : ""));
    }
    char **name = names.items;
    JSON_EACH(container, chosen) {
        if (name) json_set_string(container, "name", *name++);
    }
}

static Error *choose(Import *import, const OldTool *tool, const Json *containers, Json *chosen) {
    Likeness best = NOT_THE_TOOL;
    JSON_EACH(container, containers) {
        best = (Likeness)larger(best, likeness_of(container, tool));
    }
    JSON_EACH(container, containers) {
        Likeness likeness = likeness_of(container, tool);
        const char *problem = json_string(container, "problem"), *label = label_of(import, container);
        if (problem && likeness == best) return BAD_INPUT("%s: %s", label, problem);
        if (best && likeness == best) json_append(chosen, json_copy(container));
        if (likeness == BY_NAME && best == BY_IMAGE)
            log_warning("%s is not imported: its image is not one of %s", label, tool->name);
        if (best && likeness == best && best != BY_IMAGE && json_get(container, "image"))
            log_warning("%s is taken for %s by its variables, though its image has another name", label, tool->name);
    }
    if (!best)
        return FAIL(REASON_INVALID_IMPORT,
                    json_flag(json_first(containers), "inPod") ? RENDER_HINT : "Check the tool's name and the file.",
                    "nothing in %s runs an image of %s or has its settings", import->path, tool->name);
    if (best < BY_NAME && json_count(chosen) > 1)
        return FAIL(REASON_INVALID_IMPORT, "Import a copy that holds only the backup's own service.",
                    "%s and %s both have settings of %s, and neither has its image", label_of(import, chosen->child),
                    label_of(import, chosen->child->next), tool->name);
    name_members(chosen);
    return NULL;
}

static Json *process_environment(void) {
    Json *variables = json_object();
    for (char **entry = environ; *entry; entry++) {
        auto_free char *name = text_slice(*entry, strcspn(*entry, "="));
        const char *bytes = *entry + strlen(name) + ((*entry)[strlen(name)] == '=');
        auto_secret char *value = placeholder_unless_text(bytes, strlen(bytes), name);
        json_set_string(variables, name, value);
    }
    return variables;
}

static Error *carry_all(Import *import, const OldTool *tool) {
    Scope outside = {.import = import, .layers = {import->environment}};
    if (import->env_path) TRY(env_file_read(&outside, ENV_COMPOSE, import->env_path, import->given));
    auto_json Json *containers = json_array();
    auto_json Json *chosen = json_array();
    TRY(read_containers(import, tool, containers));
    TRY(choose(import, tool, containers, chosen));
    JSON_EACH(container, chosen) {
        JSON_EACH(source, json_get(container, "lacks")) {
            log_warning("%s takes variables from the %s %s, which is not in the input; give it %s, or what it sets is "
                        "missed",
                        label_of(import, container), json_text(source, "kind"),
                        import_keep(import, placeholder_resolve(json_text(source, "name"), NULL)),
                        json_flag(container, "inPod") ? "as a further file" : "with --env-file");
        }
        import->container = container;
        TRY(tool->carry(import, container));
    }
    JSON_EACH(name, import->referenced) {
        if (cJSON_IsTrue(name)) log_info("%s was taken from the environment of this command", name->string);
    }
    return NULL;
}

Error *import_each(Import *import, const OldTool *tool) {
    import->environment = process_environment();
    import->given = json_object();
    import->referenced = json_object();
    Error *error = carry_all(import, tool);
    import->container = NULL;
    cJSON_Delete(TAKE(import->environment));
    cJSON_Delete(TAKE(import->given));
    cJSON_Delete(TAKE(import->referenced));
    return error;
}
