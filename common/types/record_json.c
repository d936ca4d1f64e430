// Reads records from JSON and writes them back, by their tables. The JSON may be anyone's.
#include "common/types/record_table.h"

#include "common/base/clock.h"

static bool is_integer(const Json *value) {
    return cJSON_IsNumber(value) && (double)json_integer(value, "") == value->valuedouble;
}

static bool holds_only(const Json *container, cJSON_bool (*is_wanted)(const Json *item)) {
    JSON_EACH(item, container) {
        if (!is_wanted(item)) return false;
    }
    return true;
}

static bool fits(const Field *field, const Json *value) {
    switch (field->kind) {
    case FIELD_INTEGER:
        return is_integer(value);
    case FIELD_NUMBER:
        return cJSON_IsNumber(value);
    case FIELD_FLAG:
        return cJSON_IsBool(value);
    case FIELD_TIME:
        return json_time(value, "") != 0;
    case FIELD_ENUM:
        return enum_named(field->names, json_string(value, "")) != 0;
    case FIELD_SECRET:
        return cJSON_IsString(value) ||
               (field->numeric && is_integer(value) && value->valuedouble >= 0 && value->valuedouble <= INT32_MAX);
    case FIELD_JSON:
        return true;
    case FIELD_RECORD:
    case FIELD_POINTER:
        return cJSON_IsObject(value);
    case FIELD_TEXTS:
    case FIELD_ENUMS:
        return cJSON_IsArray(value) && holds_only(value, cJSON_IsString);
    case FIELD_RECORDS:
        return cJSON_IsArray(value) && holds_only(value, cJSON_IsObject);
    case FIELD_MAP:
        return cJSON_IsObject(value) && holds_only(value, cJSON_IsObject);
    default:
        return cJSON_IsString(value);
    }
}

void record_list_read(const RecordType *type, const Json *json, AnyList *list) {
    JSON_EACH(item, json) {
        void *record = list_add(list, type->size);
        record_read(type, item, record);
        if (type->fields->kind == FIELD_KEY) text_set(field_in(record, type->fields), item->string);
    }
}

static void read_member(const Field *field, const Json *value, void *member) {
    switch (field->kind) {
    case FIELD_INTEGER:
        *(int64_t *)member = json_integer(value, "");
        break;
    case FIELD_NUMBER:
        *(double *)member = value->valuedouble;
        break;
    case FIELD_FLAG:
        *(bool *)member = cJSON_IsTrue(value);
        break;
    case FIELD_TIME:
        *(int64_t *)member = json_time(value, "");
        break;
    case FIELD_DURATION:
        duration_set(member, value->valuestring);
        break;
    case FIELD_SIZE:
        size_set(member, value->valuestring);
        break;
    case FIELD_ENUM:
        *(unsigned *)member = enum_named(field->names, value->valuestring);
        break;
    case FIELD_SECRET:
        text_replace(&((SecretValue *)member)->plain, cJSON_IsString(value)
                                                          ? text_copy(value->valuestring)
                                                          : text_format("%lld", (long long)json_integer(value, "")));
        break;
    case FIELD_JSON:
        *(Json **)member = json_copy(value);
        break;
    case FIELD_RECORD:
        record_read(field->type, value, member);
        break;
    case FIELD_POINTER:
        *(void **)member = allocate(field->type->size);
        record_read(field->type, value, *(void **)member);
        break;
    case FIELD_TEXTS:
        *(Strings *)member = json_strings(value);
        break;
    case FIELD_ENUMS:
        JSON_EACH(item, value) {
            *(unsigned *)list_add(member, sizeof(unsigned)) = enum_named(field->names, item->valuestring);
        }
        break;
    case FIELD_RECORDS:
    case FIELD_MAP:
        record_list_read(field->type, value, member);
        break;
    default:
        *(char **)member = text_copy(value->valuestring);
    }
}

static bool read_reference(const Field *field, const Json *value, SecretValue *secret) {
    if (!json_string(value, "name") || !json_string(value, "key")) return false;
    text_set(&secret->secret, json_string(value, "name"));
    text_set(&secret->key, json_string(value, "key"));
    secret->reference_name = field->reference_name;
    return true;
}

// Says whether the record has a place for it. Of two members with one name, the first counts, as everywhere else.
static bool take_member(const RecordType *type, const Json *value, void *record) {
    EACH_FIELD(field, type) {
        void *member = field_in(record, field);
        if (field->kind == FIELD_EMBEDDED) {
            if (take_member(field->type, value, member)) return *(bool *)member = true;
        } else if (field->kind == FIELD_SECRET && text_equal(field->reference_name, value->string)) {
            return ((SecretValue *)member)->secret || read_reference(field, value, member);
        } else if (field->kind != FIELD_KEY && text_equal(field->name, value->string) && fits(field, value)) {
            bool is_taken =
                field->kind == FIELD_SECRET ? ((SecretValue *)member)->plain != NULL : field_is_present(field, record);
            if (!is_taken) read_member(field, value, member);
            if (field->flag_offset) *field_flag(record, field) = true;
            return true;
        }
    }
    return false;
}

void record_read(const RecordType *type, const Json *json, void *record) {
    if (!cJSON_IsObject(json)) return;
    *(bool *)record = true;
    Json **unknown = record_unknown(type, record);
    JSON_EACH(value, json) {
        if (cJSON_IsNull(value) || take_member(type, value, record)) continue;
        if (!*unknown) *unknown = json_object();
        cJSON_AddItemToObject(*unknown, value->string, json_copy(value));
    }
}

Json *record_list_write(const RecordType *type, const AnyList *list) {
    Json *array = json_array();
    for (size_t i = 0; i < list->count; i++) json_append(array, record_write(type, list->items + i * type->size));
    return array;
}

static Json *write_map(const RecordType *type, const AnyList *list) {
    Json *object = json_object();
    for (size_t i = 0; i < list->count; i++) {
        const void *record = list->items + i * type->size;
        cJSON_AddItemToObject(object, *(char **)field_in(record, type->fields), record_write(type, record));
    }
    return object;
}

static Json *write_enums(const Field *field, const AnyList *list) {
    Json *array = json_array();
    for (size_t i = 0; i < list->count; i++) {
        unsigned value = ((const unsigned *)list->items)[i];
        if (value) json_append_string(array, field->names[value]);
    }
    return array;
}

static Json *write_member(const Field *field, const void *member) {
    switch (field->kind) {
    case FIELD_INTEGER:
        return cJSON_CreateNumber((double)*(const int64_t *)member);
    case FIELD_NUMBER:
        return cJSON_CreateNumber(*(const double *)member);
    case FIELD_FLAG:
        return cJSON_CreateBool(*(const bool *)member);
    case FIELD_TIME:
        return cJSON_CreateString(time_label(*(const int64_t *)member).text);
    case FIELD_ENUM:
        return cJSON_CreateString(field->names[*(const unsigned *)member]);
    case FIELD_JSON:
        return json_copy(*(Json *const *)member);
    case FIELD_RECORD:
        return record_write(field->type, member);
    case FIELD_POINTER:
        return record_write(field->type, *(void *const *)member);
    case FIELD_TEXTS:
        return json_from_strings(member);
    case FIELD_ENUMS:
        return write_enums(field, member);
    case FIELD_RECORDS:
        return record_list_write(field->type, member);
    case FIELD_MAP:
        return write_map(field->type, member);
    default:
        return cJSON_CreateString(*(char *const *)member);
    }
}

static void write_secret(const Field *field, const SecretValue *value, Json *object) {
    int64_t number = 0;
    if (field->numeric && value->plain && text_to_integer(value->plain, &number) && number >= 0 && number <= INT32_MAX)
        json_set_integer(object, field->name, number);
    else if (field->name && value->plain)
        json_set_string(object, field->name, value->plain);
    if (value->secret)
        json_set(object, field->reference_name, json_build("{'name':%s,'key':%s}", value->secret, value->key));
}

static void write_members(const RecordType *type, const void *record, Json *object) {
    EACH_FIELD(field, type) {
        if (field->kind == FIELD_EMBEDDED)
            write_members(field->type, field_in(record, field), object);
        else if (field->kind == FIELD_SECRET)
            write_secret(field, field_in(record, field), object);
        else if (field->kind != FIELD_KEY && field_is_present(field, record))
            json_set(object, field->name, require_memory(write_member(field, field_in(record, field))));
    }
    // A member that has been given a value since it was read takes the place of the one that was not understood.
    const Json *last_known = object->child ? object->child->prev : NULL;
    JSON_EACH(member, *record_unknown(type, record)) {
        const Json *known = last_known ? object->child : NULL;
        while (known && !text_equal(known->string, member->string)) known = known == last_known ? NULL : known->next;
        if (!known) cJSON_AddItemToObject(object, member->string, json_copy(member));
    }
}

Json *record_write(const RecordType *type, const void *record) {
    Json *object = json_object();
    write_members(type, record, object);
    return object;
}
