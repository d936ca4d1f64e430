#include "job-runner/source/mysql/objects.h"

#include <ctype.h>
#include <search.h>

enum { NAMES_SHOWN = 10 };

typedef struct {
    char *key;
    Object object;
} Node;

static int compare_nodes(const void *one, const void *other) {
    return strcmp(((const Node *)one)->key, ((const Node *)other)->key);
}

static char *key_of(const Objects *objects, ObjectKind kind, const char *name) {
    char *key = text_format("%d %s", kind <= KIND_VIEW ? KIND_TABLE : kind, name);
    bool fold = kind <= KIND_VIEW ? objects->fold_table_names : kind != KIND_TRIGGER;
    for (char *each = key; fold && *each; each++) *each = (char)tolower((uint8_t)*each);
    return key;
}

Object *objects_find(const Objects *objects, ObjectKind kind, const char *name) {
    auto_free char *key = key_of(objects, kind, name);
    Node **found = tfind(&(Node){.key = key}, &objects->tree, compare_nodes);
    return found ? &(*found)->object : NULL;
}

Object *objects_add(Objects *objects, ObjectKind kind, const char *name) {
    Object *object = objects_find(objects, kind, name);
    if (!object) {
        Node *node = NEW(Node);
        *node = (Node){key_of(objects, kind, name), {.name = text_copy(name)}};
        require_memory(tsearch(node, &objects->tree, compare_nodes));
        object = *VECTOR_ADD(&objects->list) = &node->object;
    }
    object->kind = kind;
    return object;
}

static void free_node(void *pointer) {
    Node *node = pointer;
    free(node->object.name);
    free(node->object.definer);
    free(node->object.engine);
    free(node->object.table);
    buffer_free(&node->object.row_expression);
    free(node->key);
    free(node);
}

void objects_free(Objects *objects) {
    tdestroy(objects->tree, free_node);
    free(objects->list.items);
    *objects = (Objects){.fold_table_names = objects->fold_table_names};
}

void names_add(Objects *names, const char *name) {
    objects_add(names, KIND_TABLE, name);
}

bool names_have(const Objects *names, const char *name) {
    return objects_find(names, KIND_TABLE, name) != NULL;
}

char *object_title(const Object *object) {
    return text_format("%s %s", kind_word(object->kind), object->name);
}

bool object_holds_rows(const Object *object) {
    static const char *const ELSEWHERE[] = {"MRG_MyISAM", "MRG_ISAM", "FEDERATED", "CONNECT", "OQGRAPH",
                                            "SPIDER",     "VP",       "SPHINX",    "S3"};
    for (size_t i = 0; object->engine && i < LENGTH(ELSEWHERE); i++)
        if (strcasecmp(object->engine, ELSEWHERE[i]) == 0) return false;
    return object->kind == KIND_TABLE;
}

char *names_summary(const Strings *names) {
    Buffer text = {0};
    for (size_t i = 0; i < names->count && i < NAMES_SHOWN; i++)
        buffer_format(&text, "%s%s", i ? ", " : "", names->items[i]);
    if (names->count > NAMES_SHOWN) buffer_format(&text, " and %zu more", names->count - NAMES_SHOWN);
    return buffer_take(&text);
}
