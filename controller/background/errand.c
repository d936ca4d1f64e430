#include "controller/background/errand.h"

#include "common/base/lock.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

typedef struct {
    void (*body)(const KubeConfig *config, void *argument);
    void *argument;
} Errand;

static const KubeConfig *kube_config;
static atomic_int running;

void errands_setup(const KubeConfig *config) {
    kube_config = config;
}

static void *run(void *argument) {
    Errand errand = *(Errand *)argument;
    free(argument);
    errand.body(kube_config, errand.argument);
    running--;
    return NULL;
}

void errand_start(void (*body)(const KubeConfig *config, void *argument), void *argument) {
    Errand *errand = NEW(Errand);
    *errand = (Errand){body, argument};
    running++;
    pthread_detach(thread_start(run, errand));
}

void errands_await(void) {
    while (running) usleep(20000);
}
