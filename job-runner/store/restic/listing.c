// What the repository holds of one schedule. restic passes over what it cannot read, and still exits with 0.
#include "job-runner/store/restic/repository.h"

#include "job-runner/report/progress.h"

char *restic_owner_of(const char *key) {
    size_t length = strcspn(key, "/");
    return text_slice(key, key[length] ? length + 1 + strcspn(key + length + 1, "/") : length);
}

void restic_void_listing(Restic *self) {
    free(TAKE(self->listed_owner));
    object_list_free(&self->listed);
}

enum { ID_LENGTH = 64, FIND_ATTEMPTS = 3 };

// The length of the remark that `text` starts with, or 0.
static size_t remark_length(const char *text) {
    static const char *const OPENINGS[] = {"Unable to load tree ", " ... which belongs to snapshot "};
    for (size_t i = 0; i < LENGTH(OPENINGS); i++) {
        size_t length = strlen(OPENINGS[i]);
        if (strncmp(text, OPENINGS[i], length) == 0 && strspn(text + length, "0123456789abcdef") >= ID_LENGTH)
            return length + ID_LENGTH;
    }
    return *text == '\n';
}

// For each tree that it cannot read, restic find prints two lines of prose anywhere into its JSON, which has no line
// break of its own.
Json *restic_parse_matches(const char *output) {
    auto_free char *json = text_copy(output);
    char *end = json;
    while (*output) {
        size_t remark = remark_length(output);
        if (!remark) *end++ = *output;
        output += remark ? remark : 1;
    }
    *end = '\0';
    return json_parse_trusted(json);
}

static const char *backup_id_of(const Json *snapshot) {
    JSON_EACH(tag, json_get(snapshot, "tags")) {
        if (text_starts_with(json_string(tag, ""), ID_TAG)) return tag->valuestring + strlen(ID_TAG);
    }
    return NULL;
}

static void add_object(ObjectList *objects, const char *owner, const Json *snapshot, const char *name, int64_t size) {
    *VECTOR_ADD(objects) =
        (StoredObject){.key = text_format("%s/%s/%s", owner, backup_id_of(snapshot), name + (*name == '/')),
                       .size = size,
                       .modified = json_time(snapshot, "time"),
                       .handle = text_copy(json_text(snapshot, "id"))};
}

bool restic_add_objects(ObjectList *objects, const char *owner, const Json *snapshot, const Json *matches) {
    if (!backup_id_of(snapshot)) return true;
    const Json *found = json_find(matches, "snapshot", json_text(snapshot, "id"));
    JSON_EACH(file, json_get(found, "matches")) {
        if (json_is(file, "type", "file"))
            add_object(objects, owner, snapshot, json_text(file, "path"), json_integer(file, "size"));
    }
    JSON_EACH(path, found ? NULL : json_get(snapshot, "paths")) {
        add_object(objects, owner, snapshot, basename(json_text(path, "")), 0);
    }
    return found != NULL;
}

static Error *no_json(const char *verb) {
    return error_new(REASON_RESTIC_FAILED, "restic %s printed no JSON", verb);
}

// `filter` is optional.
static Error *ask_snapshots(Restic *self, const char *filter, Json **snapshots, bool *complained) {
    auto_restic_reply ResticReply reply = {0};
    TRY(restic_call(self, RESTIC_WORDS("snapshots", "--no-lock", "--json", filter), &reply));
    *complained = *reply.complaints != '\0';
    *snapshots = json_parse_trusted(reply.output);
    return *snapshots ? NULL : no_json("snapshots");
}

// A complaint may be no more than a server's banner. So this asks again, and holds the answer against the names of all
// snapshot files, since the owner of one that cannot be read is not known.
static Error *ask_snapshots_checked(Restic *self, const char *tag, Json **snapshots) {
    auto_strings Strings ids = {0};
    auto_json Json *all = NULL;
    bool complained = false;
    TRY(restic_snapshot_ids(self, &ids));
    TRY(ask_snapshots(self, NULL, &all, &complained));
    VECTOR_EACH(id, &ids) {
        if (!complained || self->gap || json_find(all, "id", *id)) continue;
        self->store.listing_gap = self->gap =
            text_format("restic cannot read snapshot %.8s, so its listing may lack a file", *id);
        progress_warn("%s", self->gap);
    }
    *snapshots = json_array();
    JSON_EACH(snapshot, all) {
        if (json_find(json_get(snapshot, "tags"), "", tag)) json_append(*snapshots, json_copy(snapshot));
    }
    return NULL;
}

static Error *load_snapshots(Restic *self, const char *owner, Json **snapshots) {
    auto_free char *filter = text_format("--tag=" OWNER_TAG "%s", owner);
    bool complained = false;
    auto_error Error *error = ask_snapshots(self, filter, snapshots, &complained);
    if (error || !complained) return error_is(error, REASON_NO_REPOSITORY) ? NULL : TAKE(error);
    cJSON_Delete(TAKE(*snapshots));
    return ask_snapshots_checked(self, filter + strlen("--tag="), snapshots);
}

// Snapshots know no sizes. Adds to `matches`.
static Error *find_files(Restic *self, const char *owner, Json *matches) {
    auto_free char *filter = text_format("--tag=" OWNER_TAG "%s", owner);
    auto_json Json *found = NULL;
    for (int attempt = 0; attempt < FIND_ATTEMPTS && !found; attempt++) {
        auto_restic_reply ResticReply reply = {0};
        TRY(restic_call(self, RESTIC_WORDS("find", "--no-lock", "--json", filter, "*"), &reply));
        found = restic_parse_matches(reply.output);
    }
    if (!found) return no_json("find");
    while (json_first(found)) json_append(matches, cJSON_DetachItemViaPointer(found, json_first(found)));
    return NULL;
}

static bool covers(const Json *matches, const Json *snapshots) {
    JSON_EACH(snapshot, snapshots) {
        if (!json_find(matches, "snapshot", json_text(snapshot, "id"))) return false;
    }
    return true;
}

Error *restic_load_listing(Restic *self, const char *key) {
    TRY(restic_flush_spool(self));
    restic_void_listing(self);
    free(TAKE(self->gap));
    self->store.listing_gap = NULL;
    auto_free char *owner = restic_owner_of(key);
    auto_json Json *snapshots = NULL;
    auto_json Json *matches = json_array();
    TRY(load_snapshots(self, owner, &snapshots));
    for (int asked = 0; asked < 2 && !covers(matches, snapshots); asked++) TRY(find_files(self, owner, matches));
    JSON_EACH(snapshot, snapshots) {
        if (!restic_add_objects(&self->listed, owner, snapshot, matches))
            progress_warn("restic cannot read the files of snapshot %.8s, which is part of backup %s",
                          json_text(snapshot, "id"), backup_id_of(snapshot));
    }
    self->listed_owner = TAKE(owner);
    return NULL;
}
