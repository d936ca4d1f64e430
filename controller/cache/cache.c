#include "controller/cache/cache.h"

#include "common/base/lock.h"
#include "common/spec/schedule.h"
#include "controller/cache/map.h"
#include "controller/cache/queue.h"
#include "controller/names.h"

#include <stdio.h>

typedef struct {
    const Resource *resource;
    char *text;
    uint64_t listing;
    bool deleted;
    // The version is that of our own write. A watch delivers in order, so all that comes before its echo is older;
    // versions themselves may only be compared for equality.
    bool awaiting_echo;
    char uid[40], version[38];
} Member;

typedef struct {
    MapEntry entry;
    VECTOR(Member) members;
} Group;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static Map groups;
static uint64_t latest_listing;

static const char *version_of(const Json *object) {
    return json_text(object, "metadata.resourceVersion");
}

static Member *find_member(const Group *group, const char *uid) {
    if (!group) return NULL;
    VECTOR_EACH(member, &group->members) {
        if (text_equal(member->uid, uid)) return member;
    }
    return NULL;
}

static Member *store(const char *key, const Resource *resource, const Json *object) {
    Group *group = map_ensure(&groups, key, sizeof(Group));
    Member *member = find_member(group, object_uid(object));
    if (!member) member = VECTOR_ADD(&group->members);
    auto_json Json *trimmed = family_trim(resource, object);
    text_replace(&member->text, json_print(trimmed));
    member->resource = resource;
    snprintf(member->uid, sizeof member->uid, "%s", object_uid(object));
    snprintf(member->version, sizeof member->version, "%s", version_of(object));
    return member;
}

static void remove_member(Group *group, Member *member) {
    free(member->text);
    Member *end = group->members.items + --group->members.count;
    memmove(member, member + 1, (size_t)(end - member) * sizeof *member);
}

static void remove_if_empty(Group *group) {
    if (group->members.count) return;
    free(group->members.items);
    map_remove(&groups, group);
}

// A pod's last state says why its run ended, so it outlives the pod until a reconcile has read it.
static void mark_deleted(Group *group, Member *member) {
    if (member->resource == &PODS)
        member->deleted = true;
    else
        remove_member(group, member);
    queue_add(group->entry.key, 0);
}

uint64_t cache_begin_listing(void) {
    LOCK(&mutex);
    return ++latest_listing;
}

void cache_observe(const Resource *resource, const Json *object, uint64_t listing) {
    auto_free char *key = family_key_of(resource, object);
    if (!key) return;
    LOCK(&mutex);
    Member *member = find_member(map_find(&groups, key), object_uid(object));
    bool same = member && text_equal(member->version, version_of(object));
    // A list that began after our write shows it, or something newer, and no echo will follow.
    if (member && member->awaiting_echo && !same && listing <= member->listing) return;
    if (!same) {
        member = store(key, resource, object);
        queue_add(key, 0);
    }
    member->awaiting_echo = false;
    member->listing = listing;
}

void cache_observe_deletion(const Resource *resource, const Json *object) {
    auto_free char *key = family_key_of(resource, object);
    if (!key) return;
    LOCK(&mutex);
    Member *member = store(key, resource, object);
    Group *group = map_find(&groups, key);
    mark_deleted(group, member);
    remove_if_empty(group);
}

void cache_sweep(const Resource *resource, const char *namespace, uint64_t listing) {
    auto_free char *prefix = namespace ? text_format("%s/", namespace) : text_copy("");
    LOCK(&mutex);
    for (Group *group = map_next(&groups, NULL), *next = NULL; group; group = next) {
        next = map_next(&groups, group);
        if (!text_starts_with(group->entry.key, prefix)) continue;
        for (size_t i = group->members.count; i--;) {
            Member *member = &group->members.items[i];
            if (member->resource != resource) continue;
            // We wrote this one while the list was being read, so its echo may be in the list already, overtaken.
            if (member->awaiting_echo && member->listing >= listing) queue_add(group->entry.key, 0);
            member->awaiting_echo = false;
            if (member->listing < listing && !member->deleted) mark_deleted(group, member);
        }
        remove_if_empty(group);
    }
}

void cache_write_through(const Resource *resource, const Json *object, const char *base_version) {
    auto_free char *key = family_key_of(resource, object);
    if (!key) return;
    LOCK(&mutex);
    Member *member = find_member(map_find(&groups, key), object_uid(object));
    // Otherwise the watch has got here first, or the write changed nothing and will have no echo.
    if (!text_equal(member ? member->version : NULL, base_version) || text_equal(base_version, version_of(object)))
        return;
    member = store(key, resource, object);
    member->awaiting_echo = true;
    member->listing = latest_listing;
}

void cache_drop(const char *key, const char *uid) {
    LOCK(&mutex);
    Group *group = map_find(&groups, key);
    Member *member = find_member(group, uid);
    if (!member) return;
    remove_member(group, member);
    remove_if_empty(group);
}

Family cache_family(const char *key) {
    Family family = family_new(key);
    LOCK(&mutex);
    const Group *group = map_find(&groups, key);
    if (!group) return family;
    VECTOR_EACH(member, &group->members) {
        Json *object = require_memory(json_parse(member->text));
        if (member->deleted) json_set_flag(object, "deleted", true);
        family_put(&family, member->resource, object);
    }
    return family;
}

void cache_each_schedule(const char *namespace, void (*visit)(void *context, const Json *schedule), void *context) {
    auto_free char *prefix = namespace ? text_format("%s/", namespace) : text_copy("");
    LOCK(&mutex);
    for (const Group *group = map_next(&groups, NULL); group; group = map_next(&groups, group)) {
        VECTOR_EACH(member, &group->members) {
            auto_json Json *schedule = member->resource == &SCHEDULES && text_starts_with(group->entry.key, prefix)
                                           ? json_parse(member->text)
                                           : NULL;
            if (schedule) visit(context, schedule);
        }
    }
}
