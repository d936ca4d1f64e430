// Copies, merges and frees records by their tables.
#include "common/types/record_table.h"

unsigned enum_named(const char *const *names, const char *name) {
    for (unsigned value = 1; names[value]; value++)
        if (text_equal(names[value], name)) return value;
    return 0;
}

void *list_add(AnyList *list, size_t item_size) {
    list->items = vector_grow(list->items, list->count, item_size);
    return list->items + item_size * list->count++;
}

static bool record_has_members(const RecordType *type, const void *record) {
    EACH_FIELD(field, type) {
        if (field_is_present(field, record)) return true;
    }
    return *record_unknown(type, record) != NULL;
}

// A value that was assigned without its flag counts too.
bool field_is_present(const Field *field, const void *record) {
    const void *member = field_in(record, field);
    if (field->flag_offset && *field_flag(record, field)) return true;
    switch (field->kind) {
    case FIELD_INTEGER:
    case FIELD_TIME:
        return *(const int64_t *)member != 0;
    case FIELD_NUMBER:
        return *(const double *)member != 0;
    case FIELD_FLAG:
        return *(const bool *)member;
    case FIELD_ENUM:
        return *(const unsigned *)member != 0;
    case FIELD_SECRET:
        return secret_value_is_set(member);
    case FIELD_RECORD:
    case FIELD_EMBEDDED:
        return *(const bool *)member || record_has_members(field->type, member);
    case FIELD_TEXTS:
    case FIELD_ENUMS:
    case FIELD_RECORDS:
    case FIELD_MAP:
        return ((const AnyList *)member)->count != 0;
    default: // the others are a pointer, or start with one
        return *(void *const *)member != NULL;
    }
}

void record_list_free(const RecordType *type, AnyList *list) {
    for (size_t i = 0; i < list->count; i++) record_free(type, list->items + i * type->size);
    free(list->items);
    *list = (AnyList){0};
}

void field_free(const Field *field, void *record) {
    void *member = field_in(record, field);
    switch (field->kind) {
    case FIELD_TEXT:
    case FIELD_KEY:
    case FIELD_DURATION:
    case FIELD_SIZE:
    case FIELD_ENUMS:
        free(*(void **)member);
        break;
    case FIELD_SECRET:
        secret_value_free(member);
        break;
    case FIELD_JSON:
        cJSON_Delete(*(Json **)member);
        break;
    case FIELD_RECORD:
    case FIELD_EMBEDDED:
        record_free(field->type, member);
        break;
    case FIELD_POINTER:
        if (*(void **)member) record_free(field->type, *(void **)member);
        free(*(void **)member);
        break;
    case FIELD_TEXTS:
        strings_free(member);
        break;
    case FIELD_RECORDS:
    case FIELD_MAP:
        record_list_free(field->type, member);
        break;
    default:
        break;
    }
    memset(member, 0, field->size);
}

void record_free(const RecordType *type, void *record) {
    EACH_FIELD(field, type) {
        field_free(field, record);
    }
    cJSON_Delete(*record_unknown(type, record));
    memset(record, 0, type->size);
}

void record_list_append(const RecordType *type, AnyList *to, const AnyList *from) {
    for (size_t i = 0; i < from->count; i++) record_merge(type, list_add(to, type->size), from->items + i * type->size);
}

static void merge_json(Json **to, const Json *from) {
    if (cJSON_IsObject(*to) && cJSON_IsObject(from)) {
        json_merge(*to, from);
        return;
    }
    cJSON_Delete(*to);
    *to = json_copy(from);
}

// `to` is zeroed.
static void copy_member(const Field *field, void *to, const void *from) {
    switch (field->kind) {
    case FIELD_TEXT:
    case FIELD_KEY:
    case FIELD_DURATION:
    case FIELD_SIZE:
        memcpy(to, from, field->size);
        *(char **)to = text_copy(*(char *const *)from);
        break;
    case FIELD_SECRET:
        secret_value_assign(to, from);
        break;
    case FIELD_POINTER:
        *(void **)to = allocate(field->type->size);
        record_merge(field->type, *(void **)to, *(void *const *)from);
        break;
    case FIELD_TEXTS:
        *(Strings *)to = strings_copy(from);
        break;
    case FIELD_ENUMS:
        for (size_t i = 0; i < ((const AnyList *)from)->count; i++)
            memcpy(list_add(to, sizeof(unsigned)), ((const AnyList *)from)->items + i * sizeof(unsigned),
                   sizeof(unsigned));
        break;
    case FIELD_RECORDS:
    case FIELD_MAP:
        record_list_append(field->type, to, from);
        break;
    default:
        memcpy(to, from, field->size);
    }
}

void record_merge(const RecordType *type, void *to, const void *from) {
    *(bool *)to |= *(const bool *)from;
    if (*record_unknown(type, from)) merge_json(record_unknown(type, to), *record_unknown(type, from));
    EACH_FIELD(field, type) {
        if (field->kind == FIELD_RECORD || field->kind == FIELD_EMBEDDED) {
            record_merge(field->type, field_in(to, field), field_in(from, field));
        } else if (!field_is_present(field, from)) {
            continue;
        } else if (field->kind == FIELD_JSON) {
            merge_json(field_in(to, field), *(Json **)field_in(from, field));
        } else {
            field_free(field, to);
            copy_member(field, field_in(to, field), field_in(from, field));
            if (field->flag_offset) *field_flag(to, field) = true;
        }
    }
}

void record_each_reference(const RecordType *type, const void *record,
                           void (*visit)(void *context, const SecretValue *value), void *context) {
    EACH_FIELD(field, type) {
        const void *member = field_in(record, field);
        const AnyList *list = field->kind == FIELD_RECORDS ? member : NULL;
        if (field->kind == FIELD_SECRET && ((const SecretValue *)member)->secret) visit(context, member);
        if (field->kind == FIELD_RECORD || field->kind == FIELD_EMBEDDED)
            record_each_reference(field->type, member, visit, context);
        for (size_t i = 0; list && i < list->count; i++)
            record_each_reference(field->type, list->items + i * field->type->size, visit, context);
    }
}
