#include "job-runner/source/fingerprint.h"

#include "common/base/encoding.h"

#include <stdio.h>

enum { LONGEST_VALUE = 48, HASHED_VALUE_LENGTH = 32, LONGEST_LINE = 1 << 20 };
#define ANY "\001" // in an exemption

typedef enum { VALUE_EXACT, VALUE_UNKNOWN, VALUE_RANGE } ValueKind;

// One allocation, since a database of 10,000 tables has 100,000 of them.
typedef struct {
    uint32_t position;
    uint8_t kind;
    char text[]; // the object, the part, the aspect and the value, each ended by a NUL
} Entry;

typedef struct {
    VECTOR(Entry *) entries;
    uint32_t added;
    bool sorted;
} EntrySet;

struct Fingerprint {
    EntrySet values, exemptions;
    Strings omissions;
    Json *details;
};

static const char *after(const char *text) {
    return text + strlen(text) + 1;
}

static EntryName name_of(const Entry *entry) {
    return (EntryName){.object = entry->text, .part = after(entry->text), .aspect = after(after(entry->text))};
}

static const char *value_of(const Entry *entry) {
    return after(name_of(entry).aspect);
}

// The plainest difference of an object is told first.
static int aspect_rank(const char *aspect) {
    return text_equal(aspect, ASPECT_EXISTENCE) ? 0 : text_equal(aspect, ASPECT_ROWS) ? 1 : 2;
}

static int compare_names(EntryName a, EntryName b) {
    int order = strcmp(a.object, b.object);
    if (!order) order = strcmp(a.part, b.part);
    if (!order) order = aspect_rank(a.aspect) - aspect_rank(b.aspect);
    return order ? order : strcmp(a.aspect, b.aspect);
}

static int by_name_then_latest(const void *a, const void *b) {
    const Entry *first = *(Entry *const *)a, *second = *(Entry *const *)b;
    int order = compare_names(name_of(first), name_of(second));
    return order ? order : first->position < second->position ? 1 : -1;
}

static int name_against_entry(const void *name, const void *entry) {
    return compare_names(*(const EntryName *)name, name_of(*(Entry *const *)entry));
}

static void set_add(EntrySet *set, EntryName name, ValueKind kind, const char *value) {
    const char *const pieces[] = {name.object, name.part ? name.part : "", name.aspect, value};
    size_t size = sizeof(Entry);
    for (size_t i = 0; i < LENGTH(pieces); i++) size += strlen(pieces[i]) + 1;
    Entry *entry = allocate(size);
    entry->position = set->added++;
    entry->kind = kind;
    char *end = entry->text;
    for (size_t i = 0; i < LENGTH(pieces); i++) end = stpcpy(end, pieces[i]) + 1;
    *VECTOR_ADD(&set->entries) = entry;
    set->sorted = false;
}

static void set_sort(EntrySet *set) {
    if (set->sorted || !set->entries.count) return;
    Entry **entries = set->entries.items;
    qsort(entries, set->entries.count, sizeof(Entry *), by_name_then_latest);
    size_t distinct = 0;
    for (size_t i = 0; i < set->entries.count; i++) {
        if (distinct && !compare_names(name_of(entries[i]), name_of(entries[distinct - 1])))
            free(entries[i]);
        else
            entries[distinct++] = entries[i];
    }
    set->entries.count = distinct;
    set->sorted = true;
}

static void set_free(EntrySet *set) {
    VECTOR_EACH(entry, &set->entries) {
        free(*entry);
    }
    free(set->entries.items);
}

Fingerprint *fingerprint_new(void) {
    Fingerprint *fingerprint = NEW(Fingerprint);
    fingerprint->details = json_object();
    return fingerprint;
}

void fingerprint_free(Fingerprint *fingerprint) {
    if (!fingerprint) return;
    set_free(&fingerprint->values);
    set_free(&fingerprint->exemptions);
    strings_free(&fingerprint->omissions);
    cJSON_Delete(fingerprint->details);
    free(fingerprint);
}

void fingerprint_add(Fingerprint *fingerprint, EntryName name, const char *value) {
    HexDigest hashed = {""};
    if (value && strlen(value) > LONGEST_VALUE) {
        hashed = sha256_hex(value, strlen(value));
        hashed.text[HASHED_VALUE_LENGTH] = '\0';
    }
    set_add(&fingerprint->values, name, value ? VALUE_EXACT : VALUE_UNKNOWN,
            value && !*hashed.text ? value : hashed.text);
}

void fingerprint_add_number(Fingerprint *fingerprint, EntryName name, int64_t value) {
    Label number;
    snprintf(number.text, sizeof number.text, "%lld", (long long)value);
    fingerprint_add(fingerprint, name, number.text);
}

void fingerprint_add_range(Fingerprint *fingerprint, EntryName name, int64_t one_end, int64_t other_end) {
    Label range;
    snprintf(range.text, sizeof range.text, "%lld %lld", (long long)smaller(one_end, other_end),
             (long long)larger(one_end, other_end));
    set_add(&fingerprint->values, name, VALUE_RANGE, range.text);
}

void fingerprint_exempt(Fingerprint *fingerprint, EntryName pattern) {
    EntryName name = {.aspect = pattern.aspect ? pattern.aspect : ANY,
                      .object = pattern.object ? pattern.object : ANY,
                      .part = pattern.part ? pattern.part : ANY};
    set_add(&fingerprint->exemptions, name, VALUE_EXACT, "");
}

static bool is_exempt(Fingerprint *fingerprint, EntryName name) {
    if (!fingerprint || !fingerprint->exemptions.entries.count) return false;
    EntrySet *set = &fingerprint->exemptions;
    set_sort(set);
    for (unsigned wildcards = 0; wildcards < 8; wildcards++) {
        EntryName pattern = {.aspect = wildcards & 1 ? ANY : name.aspect,
                             .object = wildcards & 2 ? ANY : name.object,
                             .part = wildcards & 4 ? ANY : name.part};
        if (bsearch(&pattern, set->entries.items, set->entries.count, sizeof(Entry *), name_against_entry)) return true;
    }
    return false;
}

void fingerprint_note_omission(Fingerprint *fingerprint, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    auto_free char *omission = text_printable(text_vformat(format, arguments));
    va_end(arguments);
    if (!strings_contain(&fingerprint->omissions, omission)) strings_add(&fingerprint->omissions, omission);
}

void fingerprint_give_up(Fingerprint *fingerprint, const char *cause) {
    fingerprint_exempt(fingerprint, (EntryName){0});
    fingerprint_note_omission(fingerprint, "everything, since no fingerprint could be taken: %s", cause);
    json_set_string(fingerprint->details, "failure", cause);
}

const char *fingerprint_failure(const Fingerprint *fingerprint) {
    return json_string(fingerprint->details, "failure");
}

const Strings *fingerprint_omissions(const Fingerprint *fingerprint) {
    return &fingerprint->omissions;
}

Json *fingerprint_details(const Fingerprint *fingerprint) {
    return fingerprint->details;
}

static void set_absorb(EntrySet *whole, const EntrySet *part, const char *prefix) {
    VECTOR_EACH(entry, &part->entries) {
        EntryName name = name_of(*entry);
        auto_free char *object = text_format("%s%s", text_equal(name.object, ANY) ? "" : prefix, name.object);
        name.object = object;
        set_add(whole, name, (*entry)->kind, value_of(*entry));
    }
}

void fingerprint_absorb(Fingerprint *whole, const Fingerprint *part, const char *prefix) {
    set_absorb(&whole->values, &part->values, prefix);
    set_absorb(&whole->exemptions, &part->exemptions, prefix);
    json_merge(whole->details, part->details);
    VECTOR_EACH(omission, &part->omissions) {
        fingerprint_note_omission(whole, "%s", *omission);
    }
}

bool fingerprint_has_object(Fingerprint *fingerprint, const char *object) {
    EntrySet *set = &fingerprint->values;
    set_sort(set);
    EntryName name = {.aspect = ASPECT_EXISTENCE, .object = object, .part = ""};
    return set->entries.count &&
           bsearch(&name, set->entries.items, set->entries.count, sizeof(Entry *), name_against_entry);
}

void fingerprint_totals(Fingerprint *fingerprint, int64_t *tables, int64_t *rows) {
    set_sort(&fingerprint->values);
    *tables = *rows = 0;
    VECTOR_EACH(entry, &fingerprint->values.entries) {
        int64_t count = 0;
        if (!text_equal(name_of(*entry).aspect, ASPECT_ROWS)) continue;
        ++*tables;
        if (text_to_integer(value_of(*entry), &count) && count > 0 && count < INT64_MAX - *rows) *rows += count;
    }
}

bool fingerprint_has_exact_totals(const Fingerprint *fingerprint) {
    VECTOR_EACH(entry, &fingerprint->values.entries) {
        if (text_equal(name_of(*entry).aspect, ASPECT_ROWS) && (*entry)->kind != VALUE_EXACT) return false;
    }
    return !fingerprint->exemptions.entries.count;
}

static bool values_agree(const Entry *expected, const Entry *actual) {
    if (expected->kind == VALUE_UNKNOWN || actual->kind == VALUE_UNKNOWN) return true;
    if (expected->kind != VALUE_RANGE || actual->kind == VALUE_RANGE)
        return text_equal(value_of(expected), value_of(actual));
    char *rest = NULL;
    int64_t least = strtoll(value_of(expected), &rest, 10), most = strtoll(rest, NULL, 10), number = 0;
    return text_to_integer(value_of(actual), &number) && number >= least && number <= most;
}

// Walks two sorted sets side by side. Either entry of a difference may be NULL.
typedef struct {
    const EntrySet *sets[2];
    size_t next[2];
    const Entry *expected, *actual;
} Differences;

static Differences differences_between(Fingerprint *expected, Fingerprint *actual) {
    set_sort(&expected->values);
    set_sort(&actual->values);
    return (Differences){.sets = {&expected->values, &actual->values}};
}

static bool next_difference(Differences *walk, EntryName *name) {
    for (;;) {
        const Entry *heads[2];
        for (int i = 0; i < 2; i++)
            heads[i] =
                walk->next[i] < walk->sets[i]->entries.count ? walk->sets[i]->entries.items[walk->next[i]] : NULL;
        if (!heads[0] && !heads[1]) return false;
        int order = !heads[0] ? 1 : !heads[1] ? -1 : compare_names(name_of(heads[0]), name_of(heads[1]));
        walk->expected = order <= 0 ? heads[0] : NULL;
        walk->actual = order >= 0 ? heads[1] : NULL;
        walk->next[0] += order <= 0;
        walk->next[1] += order >= 0;
        *name = name_of(heads[order > 0]);
        if (order || !values_agree(heads[0], heads[1])) return true;
    }
}

Strings fingerprint_exempt_changes(Fingerprint *before, Fingerprint *after_dump) {
    Strings objects = {0};
    Differences walk = differences_between(before, after_dump);
    for (EntryName name; next_difference(&walk, &name);) {
        fingerprint_exempt(before, name);
        if (!objects.count || !text_equal(objects.items[objects.count - 1], name.object))
            strings_add(&objects, name.object);
    }
    return objects;
}

static char *describe_difference(const Differences *walk, EntryName name) {
    auto_free char *subject = text_format("%s%s%s", name.object, *name.part ? ": " : "", name.part);
    if (!walk->actual) return text_format("%s is missing after the restore", subject);
    if (!walk->expected) return text_format("%s is there after the restore, but was not in the source", subject);
    if (text_equal(name.aspect, ASPECT_ROWS))
        return text_format("%s has %s rows after the restore, but had %s", subject, value_of(walk->actual),
                           value_of(walk->expected));
    return text_format("%s differs from the source in its %s", subject, name.aspect);
}

Strings fingerprint_compare(Fingerprint *expected, Fingerprint *actual, Fingerprint *planned, size_t limit,
                            size_t *count) {
    Strings sentences = {0};
    EntryName told = {0};
    bool whole_object_told = false;
    *count = 0;
    Differences walk = differences_between(expected, actual);
    for (EntryName name; next_difference(&walk, &name);) {
        if (is_exempt(expected, name) || is_exempt(actual, name) || is_exempt(planned, name)) continue;
        // A table that is missing also lacks its rows and its indexes, which need no sentence of their own.
        if (text_equal(told.object, name.object) && (whole_object_told || text_equal(told.part, name.part))) continue;
        told = name;
        whole_object_told = !*name.part && (!walk.expected || !walk.actual);
        if ((*count)++ < limit) strings_take(&sentences, text_printable(describe_difference(&walk, name)));
    }
    return sentences;
}

// The stored form: [kind, aspect, object, part, value], with these kinds in the order of ValueKind and then the rest.
enum { LINE_EXEMPTION = VALUE_RANGE + 1, LINE_OMISSION, LINE_DETAILS };
static const char *const LINE_KINDS[] = {"value", "unknown", "range", "exempt", "omission", "details"};

// Takes `line`.
static Error *write_line(Json *line, Buffer *pending, Sink *out) {
    auto_json Json *owned = line;
    auto_free char *text = json_print(owned);
    buffer_format(pending, "%s\n", text);
    if (pending->length < 64 * KIB) return NULL;
    TRY(sink_write(out, pending->data, pending->length));
    buffer_drop(pending, pending->length);
    return NULL;
}

static Json *entry_line(const char *kind, const Entry *entry) {
    EntryName name = name_of(entry);
    return json_build("[%s,%s,%s,%s,%s]", kind, name.aspect, name.object, name.part, value_of(entry));
}

Error *fingerprint_write(Fingerprint *fingerprint, Sink *out) {
    auto_buffer Buffer pending = {0};
    set_sort(&fingerprint->values);
    set_sort(&fingerprint->exemptions);
    TRY(write_line(json_build("[%s,%j]", LINE_KINDS[LINE_DETAILS], json_copy(fingerprint->details)), &pending, out));
    VECTOR_EACH(omission, &fingerprint->omissions) {
        TRY(write_line(json_build("[%s,%s]", LINE_KINDS[LINE_OMISSION], *omission), &pending, out));
    }
    VECTOR_EACH(entry, &fingerprint->exemptions.entries) {
        TRY(write_line(entry_line(LINE_KINDS[LINE_EXEMPTION], *entry), &pending, out));
    }
    VECTOR_EACH(entry, &fingerprint->values.entries) {
        TRY(write_line(entry_line(LINE_KINDS[(*entry)->kind], *entry), &pending, out));
    }
    return sink_write(out, pending.data, pending.length);
}

typedef struct {
    Sink sink;
    Fingerprint *fingerprint;
    Buffer line;
} Reading;

static Error *unreadable(void) {
    return error_new(REASON_BACKUP_DAMAGED, "the fingerprint is not readable");
}

// A kind of line that a later release adds is passed over.
static Error *read_line(Fingerprint *fingerprint, const char *text) {
    auto_json Json *line = json_parse(text);
    if (!cJSON_IsArray(line)) return unreadable();
    const char *cells[5];
    for (int i = 0; i < (int)LENGTH(cells); i++) cells[i] = json_text(cJSON_GetArrayItem(line, i), "");
    size_t kind = 0;
    while (kind < LENGTH(LINE_KINDS) && !text_equal(cells[0], LINE_KINDS[kind])) kind++;
    EntryName name = {.aspect = cells[1], .object = cells[2], .part = cells[3]};
    if (kind <= VALUE_RANGE) set_add(&fingerprint->values, name, (ValueKind)kind, cells[4]);
    if (kind == LINE_EXEMPTION) set_add(&fingerprint->exemptions, name, VALUE_EXACT, "");
    if (kind == LINE_OMISSION) strings_take(&fingerprint->omissions, text_printable(text_copy(cells[1])));
    if (kind == LINE_DETAILS && cJSON_IsObject(cJSON_GetArrayItem(line, 1)))
        json_merge(fingerprint->details, cJSON_GetArrayItem(line, 1));
    return NULL;
}

static Error *reading_write(Sink *sink, const uint8_t *data, size_t length) {
    Reading *self = (Reading *)sink;
    for (const uint8_t *end = data + length; data < end;) {
        const uint8_t *newline = memchr(data, '\n', (size_t)(end - data));
        buffer_append(&self->line, data, (size_t)((newline ? newline : end) - data));
        if (self->line.length > LONGEST_LINE) return unreadable();
        if (!newline) break;
        TRY(read_line(self->fingerprint, buffer_text(&self->line)));
        buffer_drop(&self->line, self->line.length);
        data = newline + 1;
    }
    return NULL;
}

static Error *reading_finish(Sink *sink) {
    return ((Reading *)sink)->line.length ? unreadable() : NULL;
}

static void reading_release(Sink *sink) {
    buffer_free(&((Reading *)sink)->line);
}

Sink *fingerprint_reading_sink(Fingerprint *fingerprint) {
    Reading *self = NEW(Reading);
    *self = (Reading){.sink = {.write = reading_write, .finish = reading_finish, .release = reading_release},
                      .fingerprint = fingerprint};
    return &self->sink;
}
