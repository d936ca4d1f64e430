#include "job-runner/source/mongodb/observation.h"

#include "job-runner/report/progress.h"

enum { NAMED_COLLECTIONS = 10 };

// The server's own counters of all that can change a document; -1 if they cannot be had.
static int64_t read_activity(const Mongo *server) {
    static const char *const COUNTERS[] = {"opcounters.insert",          "opcounters.update",
                                           "opcounters.delete",          "opcountersRepl.insert",
                                           "opcountersRepl.update",      "opcountersRepl.delete",
                                           "metrics.document.inserted",  "metrics.document.updated",
                                           "metrics.document.deleted",   "metrics.ttl.deletedDocuments",
                                           "transactions.totalCommitted"};
    auto_json Json *status = NULL;
    auto_error Error *error = mongo_run(server, "admin", json_build("{'serverStatus':1}"), &status);
    int64_t sum = 0;
    for (size_t i = 0; i < LENGTH(COUNTERS); i++) sum += json_integer(status, COUNTERS[i]);
    return error ? -1 : sum;
}

// It shows a document that came and went. A secondary does not count what it replicates.
static int64_t read_writes(const Mongo *server, const Collection *collection) {
    auto_json Json *reply = NULL;
    auto_free char *storage = collection_storage(collection->kind, collection->name);
    Json *command = json_build("{'aggregate':%s,'pipeline':[{'$collStats':{'latencyStats':{}}}],'cursor':{}}", storage);
    auto_error Error *error = mongo_run(server, collection->database, command, &reply);
    int64_t sum = 0;
    JSON_EACH(shard, json_get(reply, "cursor.firstBatch")) {
        sum += json_integer(shard, "latencyStats.writes.ops") + json_integer(shard, "latencyStats.transactions.ops");
    }
    return error ? -1 : sum;
}

// Takes `error`. A collection may be dropped at any moment.
static Error *unless_gone(Error *error, const char *object, Fingerprint *fingerprint) {
    if (!error_is(error, REASON_NOT_FOUND)) return error;
    error_free(error);
    fingerprint_exempt(fingerprint, (EntryName){.object = object});
    return NULL;
}

static void note_empty_timestamps(const char *object, Fingerprint *fingerprint) {
    progress_warn("%s has a field with Timestamp(0, 0), which a restore may turn into the current time", object);
    fingerprint_exempt(fingerprint, (EntryName){.aspect = ASPECT_CONTENT, .object = object});
    fingerprint_note_omission(fingerprint, "the content of %s, since the server fills in an empty timestamp", object);
}

Error *observation_begin(Observation *self) {
    self->activity = read_activity(self->server);
    VECTOR_EACH(collection, self->collections) {
        if (!collection_is_users(collection)) continue;
        auto_free char *object = collection_label(collection, !self->database);
        TRY(unless_gone(collection_add_definition(self->server, collection, object, self->fingerprint), object,
                        self->fingerprint));
        if (collection->kind == KIND_VIEW) continue;
        collection->writes = read_writes(self->server, collection);
        bool empty_timestamps = false;
        auto_error Error *error =
            collection_digest(self->server, collection, &collection->documents, &empty_timestamps);
        if (empty_timestamps) note_empty_timestamps(object, self->fingerprint);
        collection->digested = !error;
        if (error && !error_is(error, REASON_NOT_FOUND)) return TAKE(error);
    }
    return NULL;
}

static bool digests_agree(const RowDigest *one, const RowDigest *other) {
    return one->rows == other->rows && memcmp(one->sum, other->sum, sizeof one->sum) == 0;
}

typedef struct {
    const Observation *observation;
    bool idle;    // the whole server, as its counters show
    bool counted; // all that we and the tool read was on the member that counts the writes
} Evidence;

static Error *was_written_to(const Evidence *evidence, const Collection *collection, bool *written) {
    const Mongo *server = evidence->observation->server;
    // The counters of a time series miss what is inserted through its name, and the TTL monitor is no client.
    bool unseen = collection->writes < 0 || collection->kind == KIND_TIME_SERIES || !evidence->counted;
    *written = !collection->digested || !server->reads_primary ||
               (unseen ? !evidence->idle : read_writes(server, collection) != collection->writes);
    if (*written || (evidence->idle && !evidence->observation->database)) return NULL;
    auto_row_digest RowDigest now = {0};
    auto_error Error *error = collection_digest(server, collection, &now, NULL);
    *written = error || !digests_agree(&now, &collection->documents);
    return error_is(error, REASON_NOT_FOUND) ? NULL : TAKE(error);
}

static Error *exempt_changed_definitions(const Observation *self, const Collections *dumped, const Collections *now,
                                         Strings *changed) {
    auto_fingerprint Fingerprint *after = fingerprint_new();
    VECTOR_EACH(collection, now) {
        auto_free char *object = collection_label(collection, !self->database);
        if (collection_is_users(collection))
            TRY(unless_gone(collection_add_definition(self->server, collection, object, after), object,
                            self->fingerprint));
    }
    *changed = fingerprint_exempt_changes(self->fingerprint, after);
    // One that was made, dropped or made anew may be in the archive in any state, or not at all.
    const Collections *lists[] = {self->collections, dumped, now};
    for (size_t i = 0; i < LENGTH(lists); i++) {
        VECTOR_EACH(collection, lists[i]) {
            const Collection *first = collections_find(self->collections, collection->database, collection->name),
                             *last = collections_find(now, collection->database, collection->name);
            if (!collection_is_users(collection) || (!self->database && mongo_is_internal(collection->database)) ||
                (first && last && text_equal(first->uuid, last->uuid)))
                continue;
            auto_free char *object = collection_label(collection, !self->database);
            fingerprint_exempt(self->fingerprint, (EntryName){.object = object});
            if (changed->count <= NAMED_COLLECTIONS && !strings_contain(changed, object)) strings_add(changed, object);
        }
    }
    return NULL;
}

static void note(Fingerprint *fingerprint, const char *what, const Strings *objects, const char *why) {
    if (!objects->count) return;
    auto_free char *names =
        strings_join(&(Strings){objects->items, (size_t)smaller((int64_t)objects->count, NAMED_COLLECTIONS)}, ", ");
    fingerprint_note_omission(fingerprint, "%s of %s%s, %s", what, names,
                              objects->count > NAMED_COLLECTIONS ? " and others" : "", why);
}

static Error *add_documents(const Evidence *evidence, const Collection *collection, const Collection *dumped,
                            Strings *busy) {
    const Observation *self = evidence->observation;
    auto_free char *object = collection_label(collection, !self->database);
    bool written = false;
    // The oplog may go on to change what the archive has.
    if (dumped &&
        (!self->database || !collection->digested || !digests_agree(&collection->documents, &dumped->documents)))
        TRY(was_written_to(evidence, collection, &written));
    collection_add_documents(collection, written ? &dumped->documents : &collection->documents, object,
                             self->fingerprint);
    if (written) strings_add(busy, object);
    if (written && !self->database) {
        fingerprint_exempt(self->fingerprint, (EntryName){.aspect = ASPECT_ROWS, .object = object});
        fingerprint_exempt(self->fingerprint, (EntryName){.aspect = ASPECT_CONTENT, .object = object});
    }
    return NULL;
}

Error *observation_end(Observation *self, const Collections *dumped, const Collections *now) {
    auto_strings Strings changed = {0};
    auto_strings Strings busy = {0};
    auto_json Json *role = NULL;
    TRY(mongo_run(self->server, "admin", json_build("{'isMaster':1}"), &role));
    Evidence evidence = {.observation = self,
                         .idle = self->activity >= 0 && read_activity(self->server) == self->activity,
                         .counted = json_flag(role, "ismaster")};
    TRY(exempt_changed_definitions(self, dumped, now, &changed));
    VECTOR_EACH(collection, self->collections) {
        if (collection_is_users(collection) && collection->kind != KIND_VIEW)
            TRY(add_documents(&evidence, collection, collections_find(dumped, collection->database, collection->name),
                              &busy));
    }
    note(self->fingerprint, "the definition", &changed, "which changed during the dump");
    note(self->fingerprint, "the source's documents", &busy, "which may have been written to during the dump");
    json_set_flag(fingerprint_details(self->fingerprint), "busy", busy.count || changed.count);
    return NULL;
}
