// Compose files: interpolation, .env, env_file, secrets, configs, volumes, extends, include and overrides.
#include "job-runner/import/forms/forms.h"

#include "common/base/file.h"
#include "common/base/log.h"
#include "common/spec/cel.h"
#include "job-runner/import/forms/env_file.h"
#include "job-runner/import/forms/input.h"
#include "job-runner/import/forms/placeholder.h"
#include "job-runner/import/forms/shell.h"

enum { DEPTH_LIMIT = 16 };

typedef struct {
    Scope scope;
    const char *path; // relative paths start beside it
    const Json *document;
    int depth; // of extends and include
} ComposeFile;

// The first version of the format has its services at the top.
static const Json *services_of(const Json *document) {
    if (cJSON_IsObject(json_get(document, "services"))) return json_get(document, "services");
    JSON_EACH(service, cJSON_IsObject(document) ? document : NULL) {
        if (json_string(service, "image") && (json_get(service, "environment") || json_get(service, "env_file")))
            return document;
    }
    return NULL;
}

bool compose_is_file(const Json *document) {
    // Helm values may have a key of that name too.
    return (services_of(document) || cJSON_IsArray(json_get(document, "include"))) &&
           !json_get(document, "image.repository");
}

static Error *load(const Scope *scope, const char *path, Json **document) {
    auto_json Json *documents = NULL;
    TRY(input_read_yaml(scope->import, path, &documents));
    *document = json_copy(json_first(documents));
    interpolate_tree(scope, *document);
    return NULL;
}

// For what may be one item or a list of them.
static const Json *first_of(const Json *node) {
    return cJSON_IsArray(node) ? node->child : node;
}

static const Json *next_of(const Json *node, const Json *item) {
    return item == node ? NULL : item->next;
}

static Error *add_env_files(const ComposeFile *file, const Json *list, Json *container) {
    for (const Json *item = first_of(list); item; item = next_of(list, item)) {
        auto_free char *path = path_beside(file->path, json_text(item, cJSON_IsObject(item) ? "path" : ""));
        if (json_is(item, "required", "false") && !file_exists(path)) continue;
        TRY(env_file_add_to(container, &file->scope, json_is(item, "format", "raw") ? ENV_RAW : ENV_COMPOSE, path));
    }
    return NULL;
}

// Kept apart until all files are merged, since it wins over the env_file of any of them.
static void add_environment(const ComposeFile *file, const Json *environment, Json *container) {
    JSON_EACH(item, environment) {
        const char *text = json_text(item, ""), *name = item->string ? item->string : text;
        bool has_value = item->string ? !cJSON_IsNull(item) : strchr(text, '=') != NULL;
        auto_secret char *value = has_value ? text_copy(text) : scope_pass_on(&file->scope, name);
        if (json_first(item)) text_replace(&value, placeholder_unknown("its value is not text"));
        auto_secret char *assignment = has_value && !item->string ? text_copy(text) : text_format("%s=%s", name, value);
        json_append_string(json_ensure_array(container, "environment"), assignment);
    }
}

// `kind` is secrets or configs.
static void add_files(const ComposeFile *file, const Json *service, const char *kind, Json *container) {
    // A service that lists no secret can still name one by its usual path.
    const Json *granted = json_get(service, kind);
    JSON_EACH(item, granted || *kind != 's' ? granted : json_get(file->document, kind)) {
        const char *name = granted        ? json_text(item, cJSON_IsObject(item) ? "source" : "")
                           : item->string ? item->string
                                          : "",
                   *target = json_string(item, "target") ? json_text(item, "target") : name;
        const Json *definition = json_member(json_get(file->document, kind), name);
        auto_free char *at = text_format("%s/%s", *target != '/' && *kind == 's' ? "/run/secrets" : "", target);
        auto_free char *host =
            json_get(definition, "file") ? path_beside(file->path, json_text(definition, "file")) : NULL;
        auto_secret char *content = json_get(definition, "content") ? text_copy(json_text(definition, "content"))
                                    : json_get(definition, "environment")
                                        ? scope_pass_on(&file->scope, json_text(definition, "environment"))
                                        : placeholder_unknown("only Docker has the content of %s", name);
        container_mount(container, at, host ? json_build("{'host':%s}", host) : json_build("{'content':%s}", content));
    }
}

static void add_volumes(const ComposeFile *file, const Json *volumes, Json *container) {
    JSON_EACH(item, volumes) {
        const char *text = json_text(item, cJSON_IsObject(item) ? "source" : "");
        auto_free char *source = text_slice(text, strcspn(text, ":"));
        const Json *options = json_get(json_member(json_get(file->document, "volumes"), source), "driver_opts");
        bool is_bind = text_contains(json_text(options, "o"), "bind");
        auto_free char *bound =
            text_format("%s%s", is_bind ? json_text(options, "device") : source, text + strlen(source));
        if (cJSON_IsObject(item))
            container_mount_source(container, file->path, bound, json_text(item, "target"));
        else
            container_mount_short(container, file->path, bound);
    }
}

static Error *set_command(const Json *command, Json *container) {
    if (!command) return NULL;
    auto_strings Strings words = cJSON_IsArray(command) ? json_strings(command) : (Strings){0};
    TRY(shell_split(json_text(command, ""), &words, NULL));
    json_set(container, "arguments", json_from_strings(&words));
    return NULL;
}

static Error *add_service(const ComposeFile *file, const Json *service, Json *container);

static Error *add_base(const ComposeFile *file, const Json *extends, Json *container) {
    if (file->depth == DEPTH_LIMIT) return BAD_INPUT("%s: services extend each other in a circle", file->path);
    ComposeFile base = *file;
    auto_free char *path = json_get(extends, "file") ? path_beside(file->path, json_text(extends, "file")) : NULL;
    auto_json Json *document = NULL;
    if (path) TRY(load(&file->scope, path, &document));
    if (path) base.path = path, base.document = document;
    base.depth++;
    const char *name = json_text(extends, cJSON_IsObject(extends) ? "service" : "");
    const Json *service = json_member(services_of(base.document), name);
    return service ? add_service(&base, service, container) : BAD_INPUT("%s has no service %s", base.path, name);
}

static Error *add_service(const ComposeFile *file, const Json *service, Json *container) {
    if (json_get(service, "extends"))
        container_keep_problem(container, add_base(file, json_get(service, "extends"), container));
    if (json_string(service, "image")) json_set_string(container, "image", json_text(service, "image"));
    container_set_user(container, json_text(service, "user"));
    add_environment(file, json_get(service, "environment"), container);
    add_volumes(file, json_get(service, "volumes"), container);
    add_files(file, service, "secrets", container);
    add_files(file, service, "configs", container);
    TRY(add_env_files(file, json_get(service, "env_file"), container));
    return set_command(json_get(service, json_get(service, "command") ? "command" : "entrypoint"), container);
}

static Error *add_file(const ComposeFile *file, Json *containers);

// An included file is a project of its own, whose .env gives what the including one does not.
static Error *add_included(const ComposeFile *outer, const Json *entry, const char *name, Json *containers) {
    if (outer->depth == DEPTH_LIMIT) return BAD_INPUT("%s: files include each other in a circle", outer->path);
    auto_free char *path = path_beside(outer->path, name);
    const char *named = json_string(first_of(json_get(entry, "env_file")), "");
    auto_free char *env_path = named ? path_beside(outer->path, named) : path_beside(path, ".env");
    auto_json Json *variables = json_object();
    auto_json Json *document = NULL;
    if (file_exists(env_path)) TRY(env_file_read(&outer->scope, ENV_COMPOSE, env_path, variables));
    json_merge(variables, outer->scope.layers[1]);
    ComposeFile file = {.scope = outer->scope, .path = path, .depth = outer->depth + 1};
    file.scope.layers[1] = variables;
    TRY(load(&file.scope, path, &document));
    file.document = document;
    return add_file(&file, containers);
}

static Error *add_file(const ComposeFile *file, Json *containers) {
    JSON_EACH(entry, json_get(file->document, "include")) {
        const Json *paths = cJSON_IsObject(entry) ? json_get(entry, "path") : entry;
        for (const Json *item = first_of(paths); item; item = next_of(paths, item)) {
            auto_error Error *error = add_included(file, entry, json_text(item, ""), containers);
            if (error && !error_is(error, REASON_UNREADABLE_FILE)) return TAKE(error);
            if (error) log_warning("an included file is left out: %s", error->message);
        }
    }
    JSON_EACH(service, services_of(file->document)) {
        if (!cJSON_IsObject(service) || text_starts_with(service->string, "x-")) continue;
        Json *container = json_find(containers, "name", service->string);
        if (!container) container = container_new(containers, service->string, NULL);
        container_keep_problem(container, add_service(file, service, container));
    }
    return NULL;
}

// Those on the command line, or else the one that Compose would find by itself.
static Strings override_paths(const Import *import) {
    Strings paths = {0};
    strings_add_all(&paths, import->more_paths);
    if (paths.count || !pattern_matches("(^|/)(docker-)?compose[.]ya?ml$", import->path)) return paths;
    for (const char *const *suffix = (const char *const[]){"yml", "yaml", NULL}; *suffix && !paths.count; suffix++) {
        int stem = (int)(strrchr(import->path, '.') - import->path);
        auto_free char *path = text_format("%.*s.override.%s", stem, import->path, *suffix);
        if (file_exists(path)) log_info("%s is read too, as Compose does", path);
        if (file_exists(path)) strings_add(&paths, path);
    }
    return paths;
}

Error *compose_read(Import *import, const Json *document, Json *containers) {
    auto_json Json *variables = json_copy(import->given);
    ComposeFile file = {.scope = {.import = import, .layers = {import->environment}}, .path = import->path};
    auto_free char *env_path = path_beside(import->path, ".env");
    if (!import->env_path && file_exists(env_path)) TRY(env_file_read(&file.scope, ENV_COMPOSE, env_path, variables));
    file.scope.layers[1] = variables;
    auto_json Json *files = json_build("[%j]", json_copy(document));
    interpolate_tree(&file.scope, files);
    auto_strings Strings overrides = override_paths(import);
    VECTOR_EACH(path, &overrides) {
        Json *override = NULL;
        TRY(load(&file.scope, *path, &override));
        if (override) json_append(files, override);
    }
    // A service may use the secrets and volumes that any of the files defines.
    auto_json Json *merged = json_object();
    JSON_EACH(each, files) {
        json_merge(merged, each);
    }
    JSON_EACH(each, files) {
        if (services_of(each) != each) JSON_COPY(each, merged, "secrets", "configs", "volumes");
        file.document = each;
        TRY(add_file(&file, containers));
    }
    JSON_EACH(container, containers) {
        JSON_EACH(assignment, json_get(container, "environment")) {
            container_set(container, assignment->valuestring);
        }
    }
    return NULL;
}
