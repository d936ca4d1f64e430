#include "job-runner/stream/fanout.h"

#include <stdlib.h>

typedef struct {
    Sink *sink; // NULL once it has failed
    Error **outcome;
    int64_t patience;
} Branch;

typedef struct {
    Sink sink;
    VECTOR(Branch) branches;
    size_t alive;
    int64_t patience; // with the branch being written to
} Fanout;

// With no data, finishes the branches.
static Error *fanout_write(Sink *sink, const uint8_t *data, size_t length) {
    Fanout *fanout = (Fanout *)sink;
    const Error *cause = NULL;
    VECTOR_EACH(branch, &fanout->branches) {
        fanout->patience = fanout->alive > 1 ? branch->patience : 0;
        if (branch->sink) *branch->outcome = data ? sink_write(branch->sink, data, length) : sink_finish(branch->sink);
        if (!*branch->outcome) continue;
        fanout->alive -= branch->sink != NULL;
        sink_free(TAKE(branch->sink));
        // Another attempt is worth making if any one branch might then succeed.
        if (!cause || (*branch->outcome)->class == ERROR_TRANSIENT) cause = *branch->outcome;
    }
    if (fanout->alive) return NULL;
    return cause ? error_copy(cause) : error_new(REASON_NO_DESTINATION, "there is nowhere to write to");
}

static Error *fanout_finish(Sink *sink) {
    return fanout_write(sink, NULL, 0);
}

static void fanout_release(Sink *sink) {
    Fanout *fanout = (Fanout *)sink;
    VECTOR_EACH(branch, &fanout->branches) {
        sink_free(branch->sink);
    }
    free(fanout->branches.items);
}

Sink *fanout_sink(void) {
    Fanout *fanout = NEW(Fanout);
    fanout->sink = (Sink){.write = fanout_write, .finish = fanout_finish, .release = fanout_release};
    return &fanout->sink;
}

void fanout_add(Sink *fanout, Sink *branch, int64_t patience, Error **outcome) {
    Fanout *self = (Fanout *)fanout;
    *VECTOR_ADD(&self->branches) =
        (Branch){.sink = impatient_queue_sink(&self->patience, branch), .outcome = outcome, .patience = patience};
    self->alive++;
}
