// Mutexes held to the end of a scope, and waits that a change of the wall clock cannot disturb.
#pragma once

#include "common/base/memory.h"

#include <pthread.h>

pthread_mutex_t *lock_acquire(pthread_mutex_t *mutex);
DEFINE_CLEANUP(pthread_mutex_t, pthread_mutex_unlock)
#define LOCK(mutex) CLEANUP(pthread_mutex_unlock_at) __attribute__((unused)) pthread_mutex_t *held = lock_acquire(mutex)

void lock_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, double seconds); // may return early

// Ends the process if no thread can be made. Signals stay with the main thread.
pthread_t thread_start(void *(*body)(void *), void *argument);
