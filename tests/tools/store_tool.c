// Puts the store interface on the command line, for the conformance suite:
//   store-tool FILE (put KEY | abort KEY | get KEY | range KEY OFFSET | list FOLDER | remove KEY...)
// FILE is a JSON List of a schedule and its Secrets. The store is its first destination.
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/spec/kube_object.h"
#include "common/spec/schedule.h"
#include "job-runner/cli/command.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

static Error *write_input(Store *store, const char *key, bool finish) {
    auto_sink Sink *sink = NULL;
    TRY(store_create(store, key, &(ObjectHints){0}, &sink));
    TRY(sink_fill_from(sink, STDIN_FILENO, "standard input"));
    return finish ? sink_finish(sink) : NULL;
}

static Error *print_listing(Store *store, const char *folder) {
    auto_objects ObjectList objects = {0};
    TRY(store_list(store, folder, &objects));
    TRY(store_list_uploads(store, folder, &objects));
    auto_json Json *listing = json_array();
    VECTOR_EACH(object, &objects) {
        json_append(listing, json_build("[%s,%i,%i]", object->key, object->size, object->modified));
    }
    auto_free char *text = json_print(listing);
    puts(text);
    return NULL;
}

static Error *carry_out(Store *store, const char *verb, char **words) {
    auto_sink Sink *out = descriptor_sink(STDOUT_FILENO, "standard output");
    if (text_equal(verb, "put") || text_equal(verb, "abort"))
        return write_input(store, *words, text_equal(verb, "put"));
    if (text_equal(verb, "get")) return store_download(store, *words, 0, out);
    if (text_equal(verb, "range")) return store->driver->read(store, *words, strtoll(words[1], NULL, 10), out);
    if (text_equal(verb, "list")) return print_listing(store, *words);
    auto_strings Strings keys = {0};
    strings_add_all(&keys, (const char *const *)words);
    return store_remove(store, &keys);
}

static Error *run(char **words) {
    auto_buffer Buffer text = {0};
    TRY(file_read(words[0], MIB, &text));
    auto_json Json *file = json_parse(text.data);
    Json *document = json_first(json_get(file, "items"));
    CLEANUP(backup_schedule_free) BackupSchedule resource = {0};
    TRY(schedule_parse(document, &resource));
    auto_schedule Schedule schedule =
        schedule_open(&resource, secrets_from_documents(json_get(file, "items"), object_namespace(document)));
    const Destination *destination = schedule.destinations.items;
    return destination->error ? error_copy(destination->error) : carry_out(destination->store, words[1], words + 2);
}

int main(int count, char **words) {
    bool for_restic = text_equal(words[1], SFTP_PIPE_COMMAND.name); // restic calls back whichever program ran it
    if (count < 4 && !for_restic) return 2;
    signal(SIGPIPE, SIG_IGN);
    auto_error Error *error = for_restic ? SFTP_PIPE_COMMAND.run(NULL) : run(words + 1);
    log_failure(LEVEL_ERROR, error);
    return !error ? 0 : error->class == ERROR_MISSING ? 4 : 1;
}
