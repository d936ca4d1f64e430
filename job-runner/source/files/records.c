#include "job-runner/source/files/records.h"

#include "job-runner/stream/scratch.h"

#define WRITE_FAILED error_errno("cannot write the list of files")

Error *records_open_spool(FILE **records) {
    int descriptor = -1;
    TRY(spool_open(&descriptor));
    *records = require_memory(fdopen(descriptor, "w+"));
    return NULL;
}

Error *records_add(FILE *records, Json *record) {
    auto_json Json *owned = record;
    auto_free char *line = json_print(owned);
    return fprintf(records, "%s\n", line) < 0 ? WRITE_FAILED : NULL;
}

Error *records_flush(FILE *records) {
    return fflush(records) != 0 ? WRITE_FAILED : NULL;
}

Json *records_next(FILE *records) {
    auto_free char *line = NULL;
    return getline(&line, &(size_t){0}, records) > 0 ? json_parse(line) : NULL;
}

Error *records_each(FILE *records, Error *(*visit)(void *context, const Json *record), void *context) {
    if (fseek(records, 0, SEEK_SET) != 0) return WRITE_FAILED;
    for (;;) {
        auto_json Json *record = records_next(records);
        if (!record) return ferror(records) ? error_errno("cannot read the list of files") : NULL;
        TRY(visit(context, record));
    }
}
