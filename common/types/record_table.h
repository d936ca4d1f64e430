// For generated code alone: the table that describes a record, and the functions that work by it.
#pragma once

#include "common/types/record.h"

#include <stddef.h>

typedef enum {
    FIELD_END,
    FIELD_TEXT,
    FIELD_KEY, // the name under which a FIELD_MAP holds this record; it comes first
    FIELD_INTEGER,
    FIELD_NUMBER,
    FIELD_FLAG,
    FIELD_TIME,
    FIELD_DURATION,
    FIELD_SIZE,
    FIELD_ENUM,
    FIELD_SECRET,
    FIELD_JSON,
    FIELD_RECORD,
    FIELD_POINTER,  // to a record, which may be of the same type
    FIELD_EMBEDDED, // a record whose members stand in JSON among those of its owner
    FIELD_TEXTS,
    FIELD_ENUMS,
    FIELD_RECORDS,
    FIELD_MAP, // a list of records that is an object in JSON
} FieldKind;

typedef struct {
    const char *name;
    FieldKind kind;
    size_t offset, size;
    size_t flag_offset; // of has_<member>; 0 if there is none
    const RecordType *type;
    const char *const *names; // of an enum's values, up to a NULL
    const char *reference_name;
    bool numeric; // a secret's plain form is a number
} Field;

struct RecordType {
    size_t size, unknown_offset;
    const Field *fields;
};

typedef struct __attribute__((may_alias)) {
    char *items;
    size_t count;
} AnyList;

#define AT(Type, member) .offset = offsetof(Type, member), .size = sizeof(__typeof__(((Type *)0)->member))
#define FLAGGED(Type, member) AT(Type, member), .flag_offset = offsetof(Type, has_##member)
#define EACH_FIELD(field, type) for (const Field *(field) = (type)->fields; (field)->kind != FIELD_END; (field)++)

static inline void *field_in(const void *record, const Field *field) {
    return (char *)record + field->offset;
}

static inline bool *field_flag(const void *record, const Field *field) {
    return (bool *)((char *)record + field->flag_offset);
}

static inline Json **record_unknown(const RecordType *type, const void *record) {
    return (Json **)((char *)record + type->unknown_offset);
}

// record_table.c
unsigned enum_named(const char *const *names, const char *name);
void *list_add(AnyList *list, size_t item_size);
bool field_is_present(const Field *field, const void *record);
void field_free(const Field *field, void *record);
void record_free(const RecordType *type, void *record);
void record_merge(const RecordType *type, void *to, const void *from);
void record_list_free(const RecordType *type, AnyList *list);
void record_list_append(const RecordType *type, AnyList *to, const AnyList *from);

// record_json.c. The readers fill a zeroed value.
void record_read(const RecordType *type, const Json *json, void *record);
Json *record_write(const RecordType *type, const void *record);
void record_list_read(const RecordType *type, const Json *json, AnyList *list);
Json *record_list_write(const RecordType *type, const AnyList *list);

// NOLINTBEGIN(bugprone-macro-parentheses)
#define DEFINE_ENUM(Type, prefix, NAMES)      \
    const char *prefix##_name(Type value) {   \
        return NAMES[value];                  \
    }                                         \
    Type prefix##_named(const char *name) {   \
        return (Type)enum_named(NAMES, name); \
    }

#define DEFINE_ASSIGN(Type, prefix)                    \
    void prefix##_assign(Type *to, const Type *from) { \
        Type copy = prefix##_copy(from);               \
        prefix##_free(to);                             \
        *to = copy;                                    \
    }

#define DEFINE_RECORD(Type, prefix, NAME)                                                          \
    const RecordType NAME##_TYPE = {                                                               \
        .size = sizeof(Type), .unknown_offset = offsetof(Type, unknown), .fields = NAME##_FIELDS}; \
    Type prefix##_read(const Json *json) {                                                         \
        Type value = {0};                                                                          \
        record_read(&NAME##_TYPE, json, &value);                                                   \
        return value;                                                                              \
    }                                                                                              \
    Json *prefix##_write(const Type *value) {                                                      \
        return record_write(&NAME##_TYPE, value);                                                  \
    }                                                                                              \
    Type prefix##_copy(const Type *value) {                                                        \
        Type copy = {0};                                                                           \
        record_merge(&NAME##_TYPE, &copy, value);                                                  \
        return copy;                                                                               \
    }                                                                                              \
    void prefix##_free(Type *value) {                                                              \
        record_free(&NAME##_TYPE, value);                                                          \
    }                                                                                              \
    void prefix##_merge(Type *to, const Type *from) {                                              \
        record_merge(&NAME##_TYPE, to, from);                                                      \
    }                                                                                              \
    DEFINE_ASSIGN(Type, prefix)

#define DEFINE_RECORD_LIST(List, prefix, NAME)                                      \
    List prefix##_read(const Json *json) {                                          \
        List list = {0};                                                            \
        record_list_read(&NAME##_TYPE, json, (AnyList *)&list);                     \
        return list;                                                                \
    }                                                                               \
    Json *prefix##_write(const List *value) {                                       \
        return record_list_write(&NAME##_TYPE, (const AnyList *)value);             \
    }                                                                               \
    List prefix##_copy(const List *value) {                                         \
        List copy = {0};                                                            \
        record_list_append(&NAME##_TYPE, (AnyList *)&copy, (const AnyList *)value); \
        return copy;                                                                \
    }                                                                               \
    void prefix##_free(List *value) {                                               \
        record_list_free(&NAME##_TYPE, (AnyList *)value);                           \
    }                                                                               \
    DEFINE_ASSIGN(List, prefix)
// NOLINTEND(bugprone-macro-parentheses)
