#include "job-runner/restore/safety.h"

#include "common/base/encoding.h"
#include "job-runner/load/path.h"
#include "job-runner/source/tools.h"

void safety_close(SafetyBackup *safety) {
    safety_run_free(&safety->run);
    schedule_close(&safety->schedule);
    cJSON_Delete(safety->resource);
    VECTOR_EACH(config, &safety->configs) {
        cJSON_Delete(*config);
    }
    free(safety->configs.items);
    free(safety->tasks.items);
}

void safety_include(SafetyBackup *safety, const RestoreTask *task) {
    if (!task->plan.safety_source) return;
    *VECTOR_ADD(&safety->configs) = json_copy(task->plan.safety_source);
    *VECTOR_ADD(&safety->tasks) = task;
}

bool safety_is_needed(const SafetyBackup *safety) {
    return safety->configs.count > 0;
}

Error *safety_check_destinations(const Schedule *schedule) {
    TRY(codec_check_keys(schedule->spec, &schedule->secrets, NULL));
    auto_error Error *first = NULL;
    VECTOR_EACH(destination, &schedule->destinations) {
        Error *error = destination->error
                           ? error_copy(destination->error)
                           : error_context(store_probe(destination->store, 0), "destination \"%s\"", destination->name);
        if (!error) return NULL;
        error_keep_first(&first, error);
    }
    return TAKE(first);
}

// The restore's own schedule keeps its listings, into which the chosen backup points.
static void open_schedule(SafetyBackup *safety, const Schedule *schedule, const char *level) {
    schedule_close(&safety->schedule);
    cJSON_Delete(safety->resource);
    safety->resource = json_copy(schedule->resource);
    Json *spec = json_get(safety->resource, "spec");
    json_set(spec, "verify", json_build("{'level':%s}", level));
    json_set_integer(spec, "maxConcurrentDumps", 1);
    Json *destinations = json_set(spec, "destinations", json_array());
    VECTOR_EACH(destination, &schedule->destinations) {
        json_append(destinations, json_copy(destination->config));
    }
    safety->schedule = schedule_open(safety->resource, schedule->secrets);
}

static Error *make_at_level(SafetyBackup *safety, const Schedule *schedule, const char *level) {
    open_schedule(safety, schedule, level);
    Sources sources = {0};
    for (size_t i = 0; i < safety->configs.count; i++)
        *VECTOR_ADD(&sources) =
            source_open(safety->tasks.items[i]->target->driver, safety->configs.items[i], &schedule->secrets);
    auto_free char *token = random_hex(4);
    return run_safety_backup(&safety->schedule, sources, token, &safety->run);
}

Error *safety_make(SafetyBackup *safety, const Schedule *schedule) {
    auto_error Error *error = make_at_level(safety, schedule, "readback");
    // The program that checks a dump may be absent where the one that makes it is there.
    return error_is_about_tools(error) && !safety->run.id ? make_at_level(safety, schedule, "checksum") : TAKE(error);
}

bool safety_covers(const SafetyBackup *safety, const RestoreTask *task) {
    VECTOR_EACH(saved, &safety->run.artifacts) {
        if (safety->tasks.items[saved->source] == task) return true;
    }
    return false;
}

static Error *put_artifact_back(const SafetyBackup *safety, const RestoreTask *failed, const SavedArtifact *saved) {
    const Schedule *schedule = &safety->schedule;
    auto_keyring Keyring fresh = {.file_key = &saved->key};
    TRY(codec_add_passphrase(schedule->spec, &schedule->secrets, &fresh));
    Copies copies = {.all = {&(StoredCopy){.store = safety->run.store, .folder = safety->run.folder}, 1},
                     .keyring = &fresh};
    auto_json Json *manifest = json_build("{'artifacts':[%j]}", json_copy(saved->entry));
    CLEANUP(task_free)
    RestoreTask task = {.target = failed->target,
                        .artifact = saved->entry,
                        .manifest = manifest,
                        .spec = failed->spec,
                        .name = json_text(saved->entry, "name"),
                        .ownership = "auto",
                        .jobs = 1,
                        .overwrite = true,
                        .accept_differences = true};
    CLEANUP(path_result_free) PathResult result = {0};
    TRY(path_read_backup(&task, &copies, false, &(bool){false}));
    TRY(path_plan(&task, true));
    return path_load(&task, &copies, &result);
}

Error *safety_put_back(SafetyBackup *safety, const RestoreTask *task) {
    VECTOR_EACH(saved, &safety->run.artifacts) {
        if (safety->tasks.items[saved->source] == task) TRY(put_artifact_back(safety, task, saved));
    }
    return NULL;
}
