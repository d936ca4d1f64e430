// Allocation and scope-bound clean-up. Running out of memory ends the process, so no allocator returns NULL.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CLEANUP(function) __attribute__((cleanup(function)))
#define PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))
#define MUST_USE __attribute__((warn_unused_result))
#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

#define KIB ((int64_t)1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

// Defines `<release>_at`, for use in CLEANUP() on a pointer that may be NULL.
#define DEFINE_CLEANUP(Type, release)                                                          \
    static inline void release##_at(Type **pointer) { /* NOLINT(bugprone-macro-parentheses) */ \
        if (*pointer) release(*pointer);                                                       \
    }

// Moves a pointer out of a variable that would otherwise release it.
#define TAKE(variable)                           \
    __extension__({                              \
        __typeof__(variable) taken = (variable); \
        (variable) = NULL;                       \
        taken;                                   \
    })

void *allocate(size_t size) __attribute__((returns_nonnull)); // zeroed
void *reallocate(void *memory, size_t size) __attribute__((returns_nonnull));
void *require_memory(void *memory) __attribute__((returns_nonnull)); // for what a library allocated
#define NEW(Type) ((Type *)allocate(sizeof(Type)))

void free_at(void *pointer);
void free_secret(char *text); // wipes first
void close_at(int *descriptor);
DEFINE_CLEANUP(char, free_secret)
#define auto_free CLEANUP(free_at)
#define auto_secret CLEANUP(free_secret_at)
#define auto_close CLEANUP(close_at)

// A growable array; zeroed is empty. Growing moves the items.
#define VECTOR(Type)                                          \
    struct {                                                  \
        Type *items; /* NOLINT(bugprone-macro-parentheses) */ \
        size_t count;                                         \
    }
void *vector_grow(void *items, size_t count, size_t item_size) __attribute__((returns_nonnull));
// Appends a zeroed item and yields its address.
#define VECTOR_ADD(vector)                                                                                  \
    ((vector)->items = vector_grow((vector)->items, (vector)->count, sizeof(__typeof__(*(vector)->items))), \
     &(vector)->items[(vector)->count++])
void *vector_open_gap(void *items, size_t count, size_t index, size_t item_size) __attribute__((returns_nonnull));
void vector_close_gap(void *items, size_t count, size_t index, size_t item_size);
// Makes room for a zeroed item before `index`, and yields its address.
#define VECTOR_INSERT(vector, index)                                                                                 \
    ((void)VECTOR_ADD(vector), (__typeof__((vector)->items))vector_open_gap((vector)->items, (vector)->count, index, \
                                                                            sizeof(__typeof__(*(vector)->items))))
// Drops an item that the caller has released. The others keep their order.
#define VECTOR_REMOVE(vector, index) \
    vector_close_gap((vector)->items, (vector)->count--, index, sizeof(__typeof__(*(vector)->items)))
#define VECTOR_EACH(item, vector) \
    for (__auto_type(item) = (vector)->items; (item) && (item) < (vector)->items + (vector)->count; (item)++)

static inline int64_t smaller(int64_t a, int64_t b) {
    return a < b ? a : b;
}
static inline int64_t larger(int64_t a, int64_t b) {
    return a > b ? a : b;
}
