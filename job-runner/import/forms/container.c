#include "job-runner/import/forms/container.h"

#include "common/spec/cel.h"
#include "common/spec/yaml.h"
#include "job-runner/import/forms/input.h"
#include "job-runner/import/forms/placeholder.h"

Json *container_new(Json *containers, const char *name, const char *image) {
    return json_append(containers,
                       json_build("{'name':%s,'image':%s,'variables':{},'arguments':[],'mounts':[]}", name, image));
}

void container_lacks(Json *container, Json *source) {
    json_append(json_ensure_array(container, "lacks"), source);
}

void container_set(Json *container, const char *assignment) {
    auto_free char *name = text_slice(assignment, strcspn(assignment, "="));
    const char *value = assignment + strlen(name);
    if (placeholder_is_in(name))
        container_lacks(container, json_build("{'kind':'variable','name':'whose name is not known'}"));
    else
        json_set_string(json_get(container, "variables"), name, value + (*value == '='));
}

// A relative path in a container starts at its root, in all of these tools' images but for their work directories.
static char *inner_path(const char *path) {
    auto_free char *rooted = text_format("/%s", path);
    return path_tidy(rooted);
}

void container_mount(Json *container, const char *at, Json *mount) {
    auto_free char *path = inner_path(at);
    Json *mounts = json_get(container, "mounts");
    cJSON_Delete(cJSON_DetachItemViaPointer(mounts, json_find(mounts, "at", path)));
    json_set_string(json_append(mounts, mount), "at", path);
}

void container_mount_source(Json *container, const char *file, const char *source, const char *at) {
    bool is_named = !*source || pattern_matches("^[A-Za-z0-9][-_.A-Za-z0-9]*$", source);
    bool is_as_written = placeholder_is_in(source) || pattern_matches("^[A-Za-z]:", source);
    auto_free char *volume = text_format("the Docker volume %s", *source ? source : "without a name");
    auto_free char *beside = path_beside(file, source);
    auto_free char *host = is_as_written ? text_copy(source) : path_tidy(beside);
    container_mount(container, at, is_named ? json_build("{'volume':%s}", volume) : json_build("{'host':%s}", host));
}

void container_mount_short(Json *container, const char *file, const char *text) {
    size_t drive = pattern_matches("^[A-Za-z]:[/\\][^:]*:/", text) ? 2 : 0;
    const char *colon = strchr(text + drive, ':'), *target = colon ? colon + 1 : text;
    auto_free char *source = text_slice(text, colon ? (size_t)(colon - text) : 0);
    auto_free char *at = text_slice(target, strcspn(target, ":"));
    container_mount_source(container, file, source, at);
}

void container_set_user(Json *container, const char *user) {
    static const char *const FIELDS[] = {"runAsUser", "runAsGroup"};
    auto_strings Strings ids = strings_split(user, ":");
    for (size_t i = 0; i < ids.count && i < LENGTH(FIELDS); i++) {
        // The one name that PostgreSQL's images give to a user other than root.
        int64_t id = text_contains(json_text(container, "image"), "alpine") ? 70 : 999;
        if (text_equal(ids.items[i], "postgres") || text_to_integer(ids.items[i], &id))
            json_set_integer(json_ensure_object(json_ensure_object(container, "pod"), "securityContext"), FIELDS[i],
                             id);
    }
}

void container_keep_problem(Json *container, Error *error) {
    if (error && !json_get(container, "problem")) json_set_string(container, "problem", error->message);
    error_free(error);
}

const Json *container_find_mount(const Json *container, const char *path, char **rest) {
    auto_free char *wanted = inner_path(path);
    const Json *found = NULL;
    size_t longest = 0;
    JSON_EACH(mount, json_get(container, "mounts")) {
        size_t length = strlen(json_text(mount, "at"));
        if (length <= longest || !text_starts_with(wanted, json_text(mount, "at")) || !strchr("/", wanted[length]))
            continue;
        found = mount;
        longest = length;
    }
    *rest = text_copy(wanted + longest + (wanted[longest] == '/'));
    return found;
}

char *container_read_file(Import *import, const Json *container, const char *path) {
    if (placeholder_is_in(path)) return placeholder_unknown("the name of its file is not known");
    auto_free char *rest = NULL;
    const Json *mount = container_find_mount(container, path, &rest);
    if (json_get(mount, "content")) return text_copy(json_text(mount, "content"));
    if (json_get(mount, "secret")) return placeholder_secret(json_text(mount, "secret"), rest, NULL);
    if (mount && !json_get(mount, "host"))
        return placeholder_unknown("%s is on %s, which the import cannot read", path, json_text(mount, "volume"));
    if (!mount && json_flag(container, "inPod")) return placeholder_unknown("%s is on none of the pod's volumes", path);
    auto_free char *local = mount ? text_format("%s%s%s", json_text(mount, "host"), *rest ? "/" : "", rest)
                                  : path_beside(import->path, path);
    if (placeholder_is_in(local)) return placeholder_unknown("%s comes from %s", path, local);
    char *text = NULL;
    auto_error Error *error = input_read(import, local, MIB, &text);
    return error ? placeholder_unknown("%s", error->message) : text;
}

Error *container_read_config(Import *import, const Json *container, const char *path, Json **config) {
    *config = json_copy(json_get(container, "config"));
    if (*config) return NULL;
    auto_secret char *found = container_read_file(import, container, path);
    auto_secret char *text = placeholder_resolve(found, NULL);
    if (text_equal(text, FILL_IN))
        return FAIL(REASON_INVALID_IMPORT, "Give that file itself, or with a workload its ConfigMap or Secret.",
                    "the container reads %s, which is not at hand", path);
    auto_json Json *documents = NULL;
    TRY(yaml_parse_untyped(text, path, &documents));
    *config = json_copy(json_first(documents));
    return cJSON_IsObject(*config) ? NULL : BAD_INPUT("%s holds no settings", path);
}
