// docker run and its like, in a script, a crontab or a unit file, and the output of docker inspect.
#include "job-runner/import/forms/forms.h"

#include "common/spec/cel.h"
#include "job-runner/import/forms/env_file.h"
#include "job-runner/import/forms/input.h"
#include "job-runner/import/forms/placeholder.h"
#include "job-runner/import/forms/shell.h"

// Every other option of Docker and Podman takes a value.
#define SHORT_SWITCHES "ditPq"
#define LONG_SWITCHES                                                                                               \
    "^--(detach|rm|rmi|interactive|tty|init|privileged|read-only|read-only-tmpfs|publish-all|no-healthcheck|quiet|" \
    "oom-kill-disable|sig-proxy|disable-content-trust|use-api-socket|replace|env-host|http-proxy|no-hosts|no-"      \
    "hostname|"                                                                                                     \
    "rootfs|tls-verify|passwd|unsetenv-all|with-registry-auth|no-resolve-image)$"

typedef struct {
    const Scope *scope;
    Json *container;
    Strings assignments; // these win over every env file, whatever the order
    const char *user;
} Run;

// Of "type=bind,source=/a,target=/b". `keys` is a pattern.
static char *field_of(const char *fields, const char *keys) {
    auto_strings Strings parts = strings_split(fields, ",");
    VECTOR_EACH(part, &parts) {
        if (pattern_matches(keys, *part)) return text_copy(strchr(*part, '=') + 1);
    }
    return NULL;
}

static void add_mount(Run *run, const char *fields) {
    auto_free char *source = field_of(fields, "^(source|src)=");
    auto_free char *at = field_of(fields, "^(target|destination|dst)=");
    if (at) container_mount_source(run->container, run->scope->import->path, source ? source : "", at);
}

static void add_secret(Run *run, const char *fields) {
    auto_free char *name = field_of(fields, "^(source|src)=");
    if (!name) name = text_slice(fields, strcspn(fields, ","));
    auto_free char *target = field_of(fields, "^target=");
    auto_free char *value = placeholder_unknown("it is the secret %s, which only the container engine has", name);
    auto_free char *at = text_format("%s%s", target && *target == '/' ? "" : "/run/secrets/", target ? target : name);
    if (text_contains(fields, "type=env"))
        strings_take(&run->assignments, text_format("%s=%s", target ? target : name, value));
    else
        container_mount(run->container, at, json_build("{'content':%s}", value));
}

static void add_variable(Run *run, const char *text) {
    auto_free char *name = text_slice(text, strcspn(text, "="));
    if (!placeholder_is_in(name) && !text_only(name, NAME_LETTERS ".-"))
        json_set_string(run->container, "problem",
                        "the name after an -e has a blank or an unusual character; retype it");
    auto_secret char *passed = strchr(text, '=') ? NULL : scope_pass_on(run->scope, text);
    strings_take(&run->assignments, passed ? text_format("%s=%s", text, passed) : text_copy(text));
}

static void apply_option(Run *run, const char *option, const char *value) {
    const char *script = run->scope->import->path;
    if (pattern_matches("^(-e|--env)$", option)) add_variable(run, value);
    if (pattern_matches("^(-v|--volume)$", option)) container_mount_short(run->container, script, value);
    if (pattern_matches("^(-u|--user)$", option)) run->user = import_keep(run->scope->import, text_copy(value));
    if (text_equal(option, "--name")) json_set_string(run->container, "name", value);
    if (text_equal(option, "--mount")) add_mount(run, value);
    if (text_equal(option, "--secret")) add_secret(run, value);
    if (text_equal(option, "--entrypoint")) json_append_string(json_get(run->container, "arguments"), value);
    if (text_equal(option, "--env-host"))
        container_lacks(run->container, json_build("{'kind':'environment','name':'of the host'}"));
    if (!text_equal(option, "--env-file")) return;
    auto_free char *path = path_beside(script, value);
    container_keep_problem(run->container, env_file_add_to(run->container, run->scope, ENV_RAW, path));
}

// Gives the last word that belongs to the option.
static char *const *read_option(Run *run, char *const *word) {
    bool is_long = (*word)[1] == '-';
    const char *letter = *word + 1 + strspn(*word + 1, SHORT_SWITCHES);
    if (!is_long && (!*letter || *letter == '=')) return word;
    auto_free char *option = is_long ? text_slice(*word, strcspn(*word, "=")) : text_format("-%c", *letter);
    const char *rest = is_long ? *word + strlen(option) : letter + 1;
    bool takes_next = !*rest && word[1] && !pattern_matches(LONG_SWITCHES, option);
    apply_option(run, option, takes_next ? word[1] : rest + (*rest == '='));
    return word + takes_next;
}

// A word that is not known stands for options, unless the image is due.
static bool hides_options(char *const *word) {
    return placeholder_is_in(*word) && word[1] &&
           (*word[1] == '-' || placeholder_is_in(word[1]) || pattern_matches("^[a-z0-9][^ =]*[/:]", word[1]));
}

static void read_run(const Scope *scope, char *const *word, Json *container) {
    Run run = {.scope = scope, .container = container};
    for (; *word && (**word == '-' || hides_options(word)) && !text_equal(*word, "--"); word++) {
        if (**word == '-')
            word = read_option(&run, word);
        else
            container_lacks(container, json_build("{'kind':'list of options','name':'that the script builds'}"));
    }
    word += text_equal(*word, "--");
    VECTOR_EACH(assignment, &run.assignments) {
        container_set(container, *assignment);
    }
    strings_free(&run.assignments);
    json_set_string(container, "image", *word);
    if (run.user) container_set_user(container, run.user);
    if (!*word || (!placeholder_is_in(*word) && !pattern_matches("^[A-Za-z0-9][-_./:@A-Za-z0-9]*$", *word))) {
        json_set(container, "image", NULL);
        json_set_string(container, "problem",
                        "its command has no image after the options; look for a missing backslash or quote");
    }
    for (word += *word != NULL; *word; word++) json_append_string(json_get(container, "arguments"), *word);
}

// The word after "docker [OPTIONS] [container|service] run", or NULL.
static char *const *after_run(char *const *word) {
    if (!pattern_matches("(^|[/=])(docker|podman|nerdctl)([.]exe)?$", *word)) return NULL;
    for (word++; *word && **word == '-'; word++)
        word += word[1] && pattern_matches("^(-[Hcl]|--(host|context|config|log-level|namespace|url))$", *word);
    word += text_equal(*word, "container") || text_equal(*word, "service");
    return text_equal(*word, "run") || text_equal(*word, "create") ? word + 1 : NULL;
}

static void read_crontab_fields(const Strings *words, size_t before_program, Json *container) {
    size_t count = *words->items[0] == '@' ? 1 : 5;
    if (before_program < count) return;
    auto_free char *line = strings_join(&(Strings){words->items, count}, " ");
    if (pattern_matches("^(@(hour|dai|week|month|year|annual)ly|@midnight|([-0-9*,/]+ ){3}[^ ]+ [^ ]+)$", line))
        json_set(container, "timing", json_build("{'schedule':%s}", line));
}

static Error *visit(const Strings *words, const Scope *scope, void *containers) {
    VECTOR_EACH(word, words) {
        if (pattern_matches("^(echo|printf)$", *word)) break;
        char *const *options = after_run(word);
        bool is_program = pattern_matches("(^|[/=])dbacked$", *word) && text_equal(word[1], "start-agent");
        if (!options && !is_program) continue;
        Json *container = container_new(containers, NULL, is_program ? "dbacked" : NULL);
        read_crontab_fields(words, (size_t)(word - words->items), container);
        if (options) read_run(scope, options, container);
        // With no container between, it sees the script's variables.
        JSON_EACH(variable, is_program ? scope->assigned : NULL) {
            if (text_starts_with(variable->string, "DBACKED_"))
                json_set(json_get(container, "variables"), variable->string, json_copy(variable));
        }
        for (; is_program && *word; word++) json_append_string(json_get(container, "arguments"), *word);
        break;
    }
    return NULL;
}

Error *docker_read_script(Import *import, const char *text, Json *containers) {
    return shell_read(import, import->path, text, visit, containers);
}

void docker_read_inspection(const Import *import, const Json *inspection, Json *containers) {
    const char *name = json_text(inspection, "Name");
    Json *container = container_new(containers, name + (*name == '/'), json_string(inspection, "Config.Image"));
    JSON_EACH(assignment, json_get(inspection, "Config.Env")) {
        container_set(container, json_text(assignment, ""));
    }
    JSON_EACH(argument, json_get(inspection, "Config.Cmd")) {
        json_append_string(json_get(container, "arguments"), json_text(argument, ""));
    }
    JSON_EACH(mount, json_get(inspection, "Mounts")) {
        container_mount_source(container, import->path, json_text(mount, "Source"), json_text(mount, "Destination"));
    }
    container_set_user(container, json_text(inspection, "Config.User"));
}
