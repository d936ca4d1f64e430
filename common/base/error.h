// The one error type. A function that can fail returns `Error *`: NULL is success, and the caller owns anything else.
// Messages and hints are single printable lines from which every registered secret has been removed.
#pragma once

#include "common/base/generated/reasons.h"
#include "common/base/memory.h"

typedef struct {
    ErrorClass class;
    Reason reason;
    char *message;
    char *hint; // the next step, or NULL
} Error;

Error *error_new_as(ErrorClass class, Reason reason, const char *format, ...) PRINTF(3) MUST_USE
    __attribute__((returns_nonnull));
#define error_new(reason, ...) error_new_as(reason_class(reason), reason, __VA_ARGS__) // of the reason's usual class
// Takes the class, the reason and the end of the message from errno.
Error *error_errno(const char *format, ...) PRINTF(1) MUST_USE __attribute__((returns_nonnull));
Error *error_copy(const Error *error);
void error_free(Error *error);
DEFINE_CLEANUP(Error, error_free)
#define auto_error CLEANUP(error_free_at)

// These change `error` and return it. NULL passes through.
Error *error_hint(Error *error, const char *format, ...) PRINTF(2);
Error *error_context(Error *error, const char *format, ...) PRINTF(2); // "context: message"
Error *error_recast(Error *error, ErrorClass class, Reason reason);

// Stores `error` unless `*first` holds one already.
void error_keep_first(Error **first, Error *error);
bool error_is(const Error *error, Reason reason);

// An error with a hint, in one expression.
static inline Error *error_advise(Error *error, const char *hint) {
    if (!error) __builtin_unreachable(); // the static analyzer ignores returns_nonnull
    error_hint(error, "%s", hint);
    return error;
}
#define FAIL(reason, hint, ...) error_advise(error_new(reason, __VA_ARGS__), hint)
#define FAIL_AS(class, reason, hint, ...) error_advise(error_new_as(class, reason, __VA_ARGS__), hint)

#define TRY(call)                    \
    do {                             \
        Error *failure = (call);     \
        if (failure) return failure; \
    } while (0)
