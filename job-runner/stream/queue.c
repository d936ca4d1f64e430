#include "job-runner/stream/sink.h"

#include "common/base/cancel.h"
#include "common/base/clock.h"
#include "common/base/lock.h"

enum { BLOCKS = 8, BLOCK_SIZE = 256 * 1024 };

// A ring of blocks. The producer owns block `submitted`, and the consumer those from `consumed` up to it.
typedef struct {
    Sink sink;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    uint8_t *blocks;
    size_t lengths[BLOCKS];
    size_t filled, submitted, consumed;
    atomic_bool abandoned;
    const int64_t *patience;
    Error *error;
} Queue;

static uint8_t *block_at(Queue *queue, size_t position) {
    return queue->blocks + position % BLOCKS * BLOCK_SIZE;
}

static bool await_block(Queue *queue) {
    LOCK(&queue->mutex);
    while (!queue->abandoned && queue->consumed == queue->submitted) pthread_cond_wait(&queue->changed, &queue->mutex);
    return !queue->abandoned;
}

static void *consume(void *argument) {
    Queue *queue = argument;
    cancel_this_thread_on(&queue->abandoned);
    for (Error *error = NULL; !error && await_block(queue);) {
        error =
            sink_write(queue->sink.next, block_at(queue, queue->consumed), queue->lengths[queue->consumed % BLOCKS]);
        LOCK(&queue->mutex);
        queue->error = error;
        queue->consumed++;
        pthread_cond_broadcast(&queue->changed);
    }
    return NULL;
}

// Hands over the current block, then waits until at most `backlog` blocks are unconsumed.
static Error *submit(Queue *queue, size_t backlog) {
    LOCK(&queue->mutex);
    queue->lengths[queue->submitted++ % BLOCKS] = queue->filled;
    queue->filled = 0;
    pthread_cond_broadcast(&queue->changed);
    double moved = clock_monotonic();
    for (size_t consumed = queue->consumed; !queue->error && queue->submitted - queue->consumed > backlog;
         consumed = queue->consumed) {
        TRY(cancel_check());
        if (queue->patience && *queue->patience && clock_monotonic() - moved > (double)*queue->patience)
            return FAIL(REASON_STALLED, "Check the network and the store, or raise the destination's stallTimeout.",
                        "it took no data for %s", duration_label((double)*queue->patience).text);
        lock_wait(&queue->changed, &queue->mutex, 0.2);
        if (queue->consumed != consumed) moved = clock_monotonic();
    }
    return error_copy(queue->error);
}

static Error *queue_write(Sink *sink, const uint8_t *data, size_t length) {
    Queue *queue = (Queue *)sink;
    while (length) {
        size_t taken = (size_t)smaller((int64_t)length, (int64_t)(BLOCK_SIZE - queue->filled));
        memcpy(block_at(queue, queue->submitted) + queue->filled, data, taken);
        queue->filled += taken;
        data += taken;
        length -= taken;
        if (queue->filled == BLOCK_SIZE) TRY(submit(queue, BLOCKS - 1));
    }
    return NULL;
}

static Error *queue_finish(Sink *sink) {
    return submit((Queue *)sink, 0);
}

static void queue_release(Sink *sink) {
    Queue *queue = (Queue *)sink;
    {
        LOCK(&queue->mutex);
        queue->abandoned = true;
        pthread_cond_broadcast(&queue->changed);
    }
    pthread_join(queue->thread, NULL);
    error_free(queue->error);
    free(queue->blocks);
}

Sink *queue_sink(Sink *next) {
    return impatient_queue_sink(NULL, next);
}

Sink *impatient_queue_sink(const int64_t *patience, Sink *next) {
    Queue *queue = NEW(Queue);
    *queue = (Queue){.sink = {.write = queue_write, .finish = queue_finish, .release = queue_release, .next = next},
                     .patience = patience,
                     .mutex = PTHREAD_MUTEX_INITIALIZER,
                     .changed = PTHREAD_COND_INITIALIZER,
                     .blocks = allocate((size_t)BLOCKS * BLOCK_SIZE)};
    queue->thread = thread_start(consume, queue);
    return &queue->sink;
}
