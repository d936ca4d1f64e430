// What a database held, in a form that another copy of it can be compared with.
//
// An entry is named by an aspect ("rows", "owner"), an object ("table shop.orders") and a part of that object ("index
// by_date", or ""). Messages are made of those three, so they are written for people. Values never appear in a message,
// apart from row counts.
#pragma once

#include "common/base/json.h"
#include "job-runner/stream/sink.h"

// The aspects that have a meaning here. An engine may use others.
#define ASPECT_EXISTENCE "existence"   // with the value ""; a difference reads "... is missing"
#define ASPECT_ROWS "rows"             // a count; these make up the totals of a trial restore
#define ASPECT_CONTENT "content"       // a RowDigest
#define ASPECT_DEFINITION "definition" // as the server prints it, which differs between major versions
#define ASPECT_OWNER "owner"
#define ASPECT_GRANTS "grants"

typedef struct {
    const char *aspect, *object, *part; // a NULL part is ""
} EntryName;

typedef struct Fingerprint Fingerprint;
Fingerprint *fingerprint_new(void) __attribute__((returns_nonnull));
void fingerprint_free(Fingerprint *fingerprint);
DEFINE_CLEANUP(Fingerprint, fingerprint_free)
#define auto_fingerprint CLEANUP(fingerprint_free_at)

// Of two entries with one name, the later stands. A NULL value is present but unknown, and equals any other.
void fingerprint_add(Fingerprint *fingerprint, EntryName name, const char *value);
void fingerprint_add_number(Fingerprint *fingerprint, EntryName name, int64_t value);
// For a counter that moved during the dump: it equals any number between the two.
void fingerprint_add_range(Fingerprint *fingerprint, EntryName name, int64_t one_end, int64_t other_end);
// Whatever matches `pattern` may differ, be missing or be new, whichever side says so. NULL members match anything.
void fingerprint_exempt(Fingerprint *fingerprint, EntryName pattern);
// For an engine with no snapshot to share: exempts each entry in which a second fingerprint, taken after the dump,
// differs. Gives the objects that did, sorted. An entry that changed and changed back is not seen.
Strings fingerprint_exempt_changes(Fingerprint *before, Fingerprint *after_dump);
// Says in the result what the comparison leaves out, as "the rows of orders, which were written to during the dump".
void fingerprint_note_omission(Fingerprint *fingerprint, const char *format, ...) PRINTF(2);
// For a source that gave a dump but no fingerprint: exempts everything, and makes the trial restore inconclusive.
void fingerprint_give_up(Fingerprint *fingerprint, const char *cause);
const char *fingerprint_failure(const Fingerprint *fingerprint); // that cause, or NULL
const Strings *fingerprint_omissions(const Fingerprint *fingerprint);
// An object that is stored with it, for what a scratch server needs to know and the manifest must not hold.
Json *fingerprint_details(const Fingerprint *fingerprint);
// Adds all of `part`, with `prefix` before each object's name.
void fingerprint_absorb(Fingerprint *whole, const Fingerprint *part, const char *prefix);
bool fingerprint_has_object(Fingerprint *fingerprint, const char *object); // by its ASPECT_EXISTENCE
void fingerprint_totals(Fingerprint *fingerprint, int64_t *tables, int64_t *rows);
bool fingerprint_has_exact_totals(const Fingerprint *fingerprint); // no count is unknown, and nothing is exempt

// Gives a sentence for each of the first `limit` differences, and the number of all in `*count`. The exemptions of
// `expected`, of `actual` and of `planned`, which is optional, all apply.
Strings fingerprint_compare(Fingerprint *expected, Fingerprint *actual, Fingerprint *planned, size_t limit,
                            size_t *count);

Error *fingerprint_write(Fingerprint *fingerprint, Sink *out) MUST_USE; // as JSON lines; does not finish `out`
Sink *fingerprint_reading_sink(Fingerprint *fingerprint);               // adds what it is given, which is untrusted

// A digest of rows that does not depend on their order. Zeroed is empty. A row may come in pieces.
typedef struct {
    int64_t rows;
    uint64_t sum[2];
    void *hash;
} RowDigest;
void row_digest_feed(RowDigest *digest, const void *data, size_t length);
void row_digest_end_row(RowDigest *digest);
void row_digest_add(RowDigest *digest, const void *row, size_t length); // both of the above
Label row_digest_label(const RowDigest *digest);
void row_digest_free(RowDigest *digest);
#define auto_row_digest CLEANUP(row_digest_free)
void fingerprint_add_rows(Fingerprint *fingerprint, const char *object, const RowDigest *digest); // count and content
