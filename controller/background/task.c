#include "controller/background/task.h"

#include "common/base/lock.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

typedef struct {
    void (*body)(const KubeConfig *config, void *argument);
    void *argument;
} BackgroundTask;

static const KubeConfig *kube_config;
static atomic_int running;

void background_tasks_setup(const KubeConfig *config) {
    kube_config = config;
}

static void *run(void *argument) {
    BackgroundTask task = *(BackgroundTask *)argument;
    free(argument);
    task.body(kube_config, task.argument);
    running--;
    return NULL;
}

void background_task_start(void (*body)(const KubeConfig *config, void *argument), void *argument) {
    BackgroundTask *task = NEW(BackgroundTask);
    *task = (BackgroundTask){body, argument};
    running++;
    pthread_detach(thread_start(run, task));
}

void background_tasks_await(void) {
    while (running) usleep(20000);
}
