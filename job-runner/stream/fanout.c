#include "job-runner/stream/fanout.h"

#include <stdlib.h>

typedef struct {
    Sink *sink; // NULL once it has failed
    Error **outcome;
} Branch;

typedef struct {
    Sink sink;
    VECTOR(Branch) branches;
} Fanout;

// With no data, finishes the branches.
static Error *fanout_write(Sink *sink, const uint8_t *data, size_t length) {
    bool alive = false;
    const Error *cause = NULL;
    VECTOR_EACH(branch, &((Fanout *)sink)->branches) {
        if (branch->sink) *branch->outcome = data ? sink_write(branch->sink, data, length) : sink_finish(branch->sink);
        if (!*branch->outcome) {
            alive = true;
            continue;
        }
        sink_free(TAKE(branch->sink));
        // Another attempt is worth making if any one branch might then succeed.
        if (!cause || (*branch->outcome)->class == ERROR_TRANSIENT) cause = *branch->outcome;
    }
    return alive   ? NULL
           : cause ? error_copy(cause)
                   : error_new(ERROR_PERMANENT, "NoDestination", "there is nowhere to write to");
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
    fanout->sink = (Sink){fanout_write, fanout_finish, fanout_release, NULL};
    return &fanout->sink;
}

void fanout_add(Sink *fanout, Sink *branch, Error **outcome) {
    *VECTOR_ADD(&((Fanout *)fanout)->branches) = (Branch){queue_sink(branch), outcome};
}
