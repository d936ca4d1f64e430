#include "job-runner/import/summary.h"

#include "common/base/log.h"
#include "common/spec/kube_object.h"
#include "common/spec/placeholder.h"
#include "common/spec/schedule.h"
#include "common/spec/schema.h"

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

// Takes `written`.
static void tell(const char *label, Json *written, const char *otherwise) {
    auto_json Json *node = written;
    auto_buffer Buffer text = {0};
    describe(&text, node);
    if (text.length || otherwise) log_info("- %s: %s", label, text.length ? text.data : otherwise);
}

// Arguments may hold secrets, and the rotation repeats the retention.
static void drop_details(ScheduleSpec *spec) {
    RECORD_DROP_LIST(&spec->source.postgres, extra_args, strings_free);
    RECORD_DROP_LIST(&spec->source.mysql, extra_args, strings_free);
    RECORD_DROP_LIST(&spec->source.command, argv, strings_free);
    RECORD_DROP_LIST(&spec->source.command, restore_argv, strings_free);
    VECTOR_EACH(destination, &spec->destinations) {
        rotation_free(&destination->volume.rotation);
    }
}

static void tell_hooks(const char *when, const HookList *hooks) {
    if (hooks->count) log_info("- hook: %s, by %s", when, hooks->items->http.present ? "http" : "command");
}

static void tell_channel(const NotificationChannel *channel) {
    auto_strings Strings names = {0};
    VECTOR_EACH(event, &channel->events) {
        strings_add(&names, event_name(*event));
    }
    auto_free char *events = strings_join(&names, " ");
    log_info("- notification %s: %s", text_or_empty(channel->name), events);
}

static void tell_schedule(const Json *document) {
    CLEANUP(backup_schedule_free) BackupSchedule schedule = backup_schedule_read(document);
    ScheduleSpec *spec = &schedule.spec;
    drop_details(spec);
    const char *namespace = text_or_empty(schedule.metadata.namespace);
    log_info("Understood: %s%s%s, at \"%s\" in %s%s", namespace, *namespace ? "/" : "", schedule.metadata.name,
             spec->schedule, text_or(spec->time_zone, "UTC"), spec->suspend ? ", suspended" : "");
    tell("source", source_spec_write(&spec->source), NULL);
    VECTOR_EACH(files, &spec->files) {
        tell("files", file_set_write(files), NULL);
    }
    tell("prunes", foreign_spec_write(&spec->foreign), NULL);
    tell("encryption", encryption_spec_write(&spec->encryption), NULL);
    VECTOR_EACH(destination, &spec->destinations) {
        tell("destination", destination_spec_write(destination), NULL);
    }
    tell("retention", retention_write(&spec->retention), "everything is kept");
    if (spec->verify.level || !spec->foreign.present)
        log_info("- verification: %s",
                 verify_level_name(spec->verify.level ? spec->verify.level : VERIFY_LEVEL_CHECKSUM));
    tell_hooks("before", &spec->hooks.before);
    tell_hooks("after", &spec->hooks.after);
    VECTOR_EACH(channel, &spec->notifications) {
        tell_channel(channel);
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

void import_summarize(const Json *documents) {
    JSON_EACH(document, documents) {
        if (text_equal(object_kind(document), SCHEDULE_KIND)) tell_schedule(document);
    }
    JSON_EACH(document, documents) {
        auto_strings Strings gaps = {0};
        find_gaps(document, "", &gaps);
        auto_free char *list = strings_join(&gaps, ", ");
        if (*list) log_info("Replace " FILL_IN " in the %s %s: %s", object_kind(document), object_name(document), list);
    }
}
