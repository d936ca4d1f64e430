#include "job-runner/stream/crc32c.h"
#include "job-runner/wal/recovery.h"
#include "tests/unit/support.h"

enum { SYSTEM = 7 };
static const int64_t SEGMENT = 16 * MIB;

static void add_chunk(WalChain *chain, Timeline timeline, Lsn start, Lsn end, int64_t time) {
    chain_add_to_spans(chain, &(WalChunk){.timeline = timeline,
                                          .start = start,
                                          .length = (uint32_t)(end - start),
                                          .time = time * MICROSECONDS});
}

static void add_base(WalInventory *inventory, const char *id, Timeline timeline, Lsn stop, int64_t time) {
    *VECTOR_ADD(&inventory->bases) = (WalBase){.id = text_copy(id),
                                               .system = SYSTEM,
                                               .segment_size = SEGMENT,
                                               .timeline = timeline,
                                               .stop = stop,
                                               .time = time * MICROSECONDS};
}

static WalChain *add_chain(WalInventory *inventory, int64_t since) {
    static const Destination DISK = {.name = "disk"};
    if (!inventory->stores.count) VECTOR_ADD(&inventory->stores)->destination = &DISK;
    return wal_archive_ensure_chain(
        &inventory->stores.items[0].archive, "wal",
        &(ChainId){.system = SYSTEM, .segment_size = SEGMENT, .since = since * MICROSECONDS});
}

// "BASE on TIMELINE", or the reason of the refusal.
static void assert_choice(const WalInventory *inventory, int64_t time, const char *expected) {
    auto_wal_recovery WalRecovery recovery = {0};
    auto_error Error *error = time == NEVER ? wal_recovery_to_end(inventory, &recovery)
                                            : wal_recovery_to_moment(inventory, time * MICROSECONDS, &recovery);
    auto_free char *choice = error           ? text_copy(reason_name(error->reason))
                             : recovery.base ? text_format("%s on %u", recovery.base->id,
                                                           recovery.legs.items[recovery.legs.count - 1].timeline)
                                             : text_copy("no WAL");
    assert_string_equal(choice, expected);
}

TEST(the_crc_has_its_published_check_value_in_any_pieces) {
    for (size_t cut = 0; cut <= 9; cut++)
        assert_int_equal(crc32c(crc32c(0, "123456789", cut), &"123456789"[cut], 9 - cut), 0xe3069283);
}

TEST(the_names_of_large_segments_wrap_early) {
    assert_string_equal(segment_name(2, 0xFC000000, 64 * MIB).text, "00000002000000000000003F");
    assert_string_equal(segment_name(2, 0x100000000, 64 * MIB).text, "000000020000000100000000");
    assert_false(segment_name_parse("000000020000000000000040", 64 * MIB, &(Timeline){0}, &(Lsn){0}));
}

TEST(only_the_very_name_of_a_chunk_is_ours) {
    static const char NAME[] =
        "2023-11-14/0000000A00000001000000FF_0000000040_80_1700000000000001_0000beef_00000000000000ab.wal.gz.gpg";
    WalChunk chunk = {0};
    assert_true(chunk_name_parse(NAME, SEGMENT, &chunk));
    assert_true(chunk.timeline == 10 && chunk.start == 0x1FF000028 && chunk.length == 80 && chunk.tail == 0xbeef);
    auto_free char *unfinished = text_format("%s.partial", NAME);
    assert_false(chunk_name_parse(unfinished, SEGMENT, &chunk));
    assert_false(chunk_name_parse("0000000A00000001000000FF", SEGMENT, &chunk));
}

TEST(a_history_tells_where_each_timeline_ended) {
    static const char HISTORY[] = "1\t0/3000000\tno recovery target specified\n\n# note\n3\t1/A8\tbefore 2026\n";
    Lsn end = 0;
    Timeline next = 0;
    assert_true(history_find_end(HISTORY, 1, &end, &next) && end == 0x3000000 && next == 3);
    assert_true(history_find_end(HISTORY, 3, &end, &next) && end == 0x1000000A8 && next == 0);
    assert_false(history_find_end(HISTORY, 2, &end, &next));
}

TEST(chunks_join_in_any_order_and_with_overlaps) {
    auto_wal_inventory WalInventory inventory = {0};
    WalChain *chain = add_chain(&inventory, 0);
    add_chunk(chain, 1, 500, 600, 60);
    add_chunk(chain, 1, 100, 200, 20);
    add_chunk(chain, 1, 300, 400, 40);
    assert_int_equal(chain->spans.count, 3);
    add_chunk(chain, 1, 150, 550, 50);
    const WalSpan *span = chain_last_span(chain);
    assert_true(chain->spans.count == 1 && span->start == 100 && span->end == 600 && span->time == 60 * MICROSECONDS);
}

TEST(each_moment_belongs_to_the_timeline_that_the_server_was_on) {
    auto_wal_inventory WalInventory inventory = {0};
    WalChain *chain = add_chain(&inventory, 0);
    add_chunk(chain, 1, 100, 900, 90);
    *VECTOR_ADD(&chain->forks) = (WalFork){.timeline = 2, .parent = 1, .lsn = 400};
    add_chunk(chain, 2, 400, 500, 120);
    add_base(&inventory, "early", 1, 200, 20);
    add_base(&inventory, "abandoned", 1, 700, 70);
    assert_choice(&inventory, 19, "OutsideWindow");
    assert_choice(&inventory, 69, "early on 1");
    assert_choice(&inventory, 90, "abandoned on 1");
    assert_choice(&inventory, 91, "early on 2");
    assert_choice(&inventory, 121, "OutsideWindow");
    assert_choice(&inventory, NEVER, "early on 2");
}

TEST(a_later_timeline_does_not_stand_in_for_missing_wal) {
    auto_wal_inventory WalInventory inventory = {0};
    WalChain *chain = add_chain(&inventory, 0);
    add_chunk(chain, 1, 100, 500, 50);
    add_chunk(chain, 1, 600, 900, 90);
    add_base(&inventory, "early", 1, 200, 20);
    assert_choice(&inventory, NEVER, "BackupDamaged");
    *VECTOR_ADD(&chain->forks) = (WalFork){.timeline = 2, .parent = 1, .lsn = 400};
    add_chunk(chain, 2, 400, 500, 120);
    assert_choice(&inventory, 70, "OutsideWindow");
    assert_choice(&inventory, 100, "early on 2");
}

TEST(a_base_backup_from_before_a_gap_does_not_lead_into_the_wal_after_it) {
    auto_wal_inventory WalInventory inventory = {0};
    add_chunk(add_chain(&inventory, 0), 1, 100, 500, 50);
    add_chunk(add_chain(&inventory, 60), 1, 100, 800, 90);
    add_base(&inventory, "before", 1, 200, 20);
    assert_choice(&inventory, 80, "OutsideWindow");
    assert_choice(&inventory, NEVER, "OutsideWindow");
    add_base(&inventory, "after", 1, 700, 70);
    assert_choice(&inventory, 80, "after on 1");
    add_base(&inventory, "beyond", 1, 2000, 200);
    assert_choice(&inventory, NEVER, "no WAL");
}

RUN_TESTS(CASE(the_crc_has_its_published_check_value_in_any_pieces), CASE(the_names_of_large_segments_wrap_early),
          CASE(only_the_very_name_of_a_chunk_is_ours), CASE(a_history_tells_where_each_timeline_ended),
          CASE(chunks_join_in_any_order_and_with_overlaps),
          CASE(each_moment_belongs_to_the_timeline_that_the_server_was_on),
          CASE(a_later_timeline_does_not_stand_in_for_missing_wal),
          CASE(a_base_backup_from_before_a_gap_does_not_lead_into_the_wal_after_it))
