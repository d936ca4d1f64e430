// cJSON made hard to misuse: case-sensitive, NULL-tolerant, and with dotted paths ("metadata.name").
// Getters borrow from the tree. Setters take one key, replace what is there, and own the value they are given.
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/base/text.h"

#include <cJSON.h>

typedef cJSON Json;
DEFINE_CLEANUP(Json, cJSON_Delete)
#define auto_json CLEANUP(cJSON_Delete_at)
#define JSON_EACH(item, container) for (Json * (item) = json_first(container); (item); (item) = (item)->next)

// NULL unless the whole text is one value, with at most 250,000 in it and at most 100 levels.
Json *json_parse(const char *text);
// For the API server and our own tools, where one odd item must not hide the others: any number of values. Text
// that is too deep for cJSON is read with its containers below 100 levels emptied.
Json *json_parse_trusted(const char *text);
char *json_print(const Json *value); // one line
char *json_print_pretty(const Json *value);
Json *json_copy(const Json *value);            // NULL for NULL
bool json_equal(const Json *a, const Json *b); // ignores the order of keys
// Builds JSON from a template with ' for ". Each %s takes a string, %i an int64_t and %j a Json that it then owns.
// A member whose string or Json is NULL is left out. The arguments never pass through a parser.
Json *json_build(const char *template, ...) __attribute__((returns_nonnull));

Json *json_member(const Json *object, const char *key); // for keys that hold dots
Json *json_get(const Json *root, const char *path);
Json *json_first(const Json *container);
size_t json_count(const Json *container);
const char *json_string(const Json *root, const char *path);                                // NULL if absent
const char *json_text(const Json *root, const char *path) __attribute__((returns_nonnull)); // "" if absent
bool json_is(const Json *root, const char *path, const char *expected);
int64_t json_integer(const Json *root, const char *path); // 0 if absent
double json_number(const Json *root, const char *path);
bool json_flag(const Json *root, const char *path);
int64_t json_time(const Json *root, const char *path); // RFC 3339; 0 if absent
Strings json_strings(const Json *array);
Json *json_find(const Json *array, const char *path, const char *value); // the first item whose `path` is `value`

Json *json_object(void) __attribute__((returns_nonnull));
Json *json_array(void) __attribute__((returns_nonnull));
Json *json_from_strings(const Strings *list);
Json *json_set(Json *object, const char *key, Json *value);             // NULL removes the key; returns `value`
void json_set_string(Json *object, const char *key, const char *value); // NULL removes the key
void json_set_number(Json *object, const char *key, double value);
void json_set_integer(Json *object, const char *key, int64_t value);
void json_set_flag(Json *object, const char *key, bool value);
void json_set_time(Json *object, const char *key, int64_t time); // 0 removes the key
Json *json_ensure_object(Json *object, const char *key);
Json *json_ensure_array(Json *object, const char *key);
Json *json_append(Json *array, Json *value);              // returns `value`
void json_insert(Json *array, int position, Json *value); // beyond the end, appends
void json_append_string(Json *array, const char *value);

// Copies members of `from` into `to`. Those that `from` lacks are removed.
void json_copy_members(Json *to, const Json *from, const char *const *keys);
#define JSON_COPY(to, from, ...) json_copy_members(to, from, (const char *const[]){__VA_ARGS__, NULL})
void json_merge(Json *to, const Json *from); // objects merge deeply; anything else is replaced
