// What the generated types are made of. common/types/schema/ describes them, and hack/generate writes them.
//
// A record is a struct that owns all that it points to, and a zeroed one is absent. Records hold each other by value,
// so no path through them meets a NULL. A member shows its absence by its type:
// - a record has `present` false;
// - a number, a flag or a list has `has_<member>` false;
// - text, free-form JSON and the `text` of a Duration or a Size are NULL;
// - a time, in seconds since the epoch, and an enum are 0.
//
// `unknown` keeps the members that have another name, type or enum value than this release knows, so that a rewrite
// loses nothing of a newer release. Only a list of enums, which no manifest or status has, drops such values.
// Each record has these functions, and each list of them all but the last:
//
//     read    never fails; what is no object gives an absent record
//     write   leaves out what is absent
//     copy    is deep
//     assign  frees what was there and copies
//     free    leaves it zeroed
//     merge   copies what is present: records member by member, and anything else whole
#pragma once

#include "common/base/json.h"

typedef struct {
    char *text; // as it was written, such as "1h30m"
    int64_t seconds;
} Duration;

typedef struct {
    char *text; // such as "64Mi"
    int64_t bytes;
} Size;

void duration_set(Duration *duration, const char *text); // NULL removes it
void size_set(Size *size, const char *text);

// `<field>SecretRef: {name, key}`, and the plain `<field>` beside it. The reference wins. Where the schema has no plain
// field, `plain` is never read or written, so the runner can keep a password there.
typedef struct {
    char *plain;
    char *secret, *key;         // NULL with no reference
    const char *reference_name; // such as "passwordSecretRef", for messages
} SecretValue;

bool secret_value_is_set(const SecretValue *value);
void secret_value_set_plain(SecretValue *value, const char *text); // and drops the reference; NULL removes both
void secret_value_set_reference(SecretValue *value, const char *secret, const char *key); // and drops the plain value
void secret_value_assign(SecretValue *to, const SecretValue *from);
void secret_value_free(SecretValue *value);

// For a number or a flag, which would otherwise be taken for absent while it is zero.
#define RECORD_SET(record, member, value) ((record)->member = (value), (record)->has_##member = true)
#define RECORD_UNSET(record, member) ((record)->member = 0, (record)->has_##member = false)
#define RECORD_COPY(to, from, member) ((to)->member = (from)->member, (to)->has_##member = (from)->has_##member)
// For a list, which would otherwise be written as an empty one.
#define RECORD_DROP_LIST(record, member, release) (release(&(record)->member), (record)->has_##member = false)

typedef struct RecordType RecordType;

// Calls `visit` for each SecretValue in `record`, at any depth, that has a reference.
void record_each_reference(const RecordType *type, const void *record,
                           void (*visit)(void *context, const SecretValue *value), void *context);
