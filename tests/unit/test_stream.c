#include "common/base/file.h"
#include "job-runner/crypto/age.h"
#include "job-runner/crypto/primitives.h"
#include "job-runner/stream/compress.h"
#include "job-runner/stream/cpus.h"
#include "job-runner/stream/fanout.h"
#include "job-runner/stream/meter.h"
#include "job-runner/stream/scratch.h"
#include "tests/unit/support.h"

// Takes `chain`.
static Error *push_in_pieces(Sink *chain, const Buffer *data, uint64_t *seed) {
    auto_sink Sink *owner = chain;
    for (size_t done = 0; done < data->length;) {
        size_t length = (size_t)smaller((int64_t)(data->length - done),
                                        1 + (int64_t)(next_random(seed) % (next_random(seed) % 2 ? 50 : 200000)));
        TRY(sink_write(owner, data->data + done, length));
        done += length;
    }
    return sink_finish(owner);
}

static Buffer noise(size_t length, uint64_t *seed) {
    Buffer data = {0};
    while (data.length < length) buffer_append(&data, &(uint8_t){(uint8_t)next_random(seed)}, 1);
    return data;
}

static Buffer encrypt(const Buffer *plain, Keyring *keyring, bool compress, uint64_t *seed) {
    AgeKey *identity = VECTOR_ADD(&keyring->identities);
    random_fill(identity, sizeof *identity);
    AgeKey recipient = x25519_public(identity);
    auto_strings Strings recipients = {0};
    strings_take(&recipients, age_recipient_format(&recipient));
    FileKey key;
    auto_buffer Buffer header = {0};
    assert_ok(age_prepare(&(AgeRecipients){.keys = &recipients}, &key, &header));
    Buffer stored = {0};
    Sink *chain = age_encrypt_sink(&key, &header, queue_sink(buffer_sink(&stored, GIB)));
    assert_ok(
        push_in_pieces(compress ? zstd_compress_sink((CompressionOptions){.level = 1}, chain) : chain, plain, seed));
    return stored;
}

TEST(what_goes_in_comes_out_at_every_boundary) {
    static const size_t SIZES[] = {0, 1, 65535, 65536, 65537, 131072, 262144, 3000000};
    uint64_t seed = 1;
    for (size_t i = 0; i < 2 * LENGTH(SIZES); i++) {
        auto_keyring Keyring keyring = {0};
        auto_buffer Buffer plain = noise(SIZES[i / 2], &seed);
        auto_buffer Buffer stored = encrypt(&plain, &keyring, i % 2, &seed);
        auto_buffer Buffer restored = {0};
        Sink *chain = holdback_sink(buffer_sink(&restored, GIB));
        assert_ok(
            push_in_pieces(age_decrypt_sink(&keyring, i % 2 ? zstd_decompress_sink(chain) : chain), &stored, &seed));
        assert_int_equal(restored.length, plain.length);
        assert_memory_equal(buffer_text(&restored), buffer_text(&plain), plain.length);
    }
}

TEST(any_content_in_any_pieces_compresses_to_the_same_bytes_and_comes_back) {
    for (uint64_t first_seed = 1, seed = 1; first_seed <= 12; seed = ++first_seed) {
        auto_buffer Buffer plain = {0};
        for (uint64_t stretches = next_random(&seed) % 30; stretches; stretches--) {
            auto_buffer Buffer stretch = noise(1 + next_random(&seed) % 20000, &seed);
            for (uint64_t copies = next_random(&seed) % 40; copies; copies--)
                buffer_append(&plain, stretch.data, stretch.length);
        }
        bool gzip = first_seed % 4 == 0;
        CompressionOptions options = {1 + (int)(first_seed % 3), first_seed % 2};
        Measure packed[2], expected = {(int64_t)plain.length, sha256_hex(plain.data, plain.length)};
        for (size_t i = 0; i < LENGTH(packed); i++) {
            Sink *back = (gzip ? gzip_decompress_sink : zstd_decompress_sink)(checking_sink(&expected, "it", NULL));
            Sink *chain = queue_sink(measuring_sink(&packed[i], queue_sink(back)));
            assert_ok(push_in_pieces((gzip ? gzip_compress_sink : zstd_compress_sink)(options, chain), &plain, &seed));
        }
        // A destination that is filled in later relies on this.
        assert_string_equal(packed[0].sha256.text, packed[1].sha256.text);
    }
}

TEST(the_cpu_limit_is_read_from_either_kind_of_cgroup) {
    static const struct {
        const char *file, *content;
        int64_t cpus;
    } CASES[] = {{.file = "cpu.max", .content = "max 100000\n"},
                 {.file = "cpu.max", .content = "150000 100000\n", .cpus = 2},
                 {.file = "cpu.max", .content = "10000 100000\n", .cpus = 1},
                 {.file = "cpu/cpu.cfs_quota_us", .content = "-1\n"},
                 {.file = "cpu/cpu.cfs_quota_us", .content = "300000\n", .cpus = 3}};
    for (size_t i = 0; i < LENGTH(CASES); i++) {
        auto_scratch Scratch mount = {0};
        assert_ok(scratch_open(&mount, false));
        auto_free char *path = scratch_path(&mount, CASES[i].file);
        auto_free char *period = scratch_path(&mount, "cpu/cpu.cfs_period_us");
        auto_free char *parent = file_parent(path);
        assert_ok(file_make_directories(parent, 0700));
        assert_ok(file_replace(path, CASES[i].content));
        if (strchr(CASES[i].file, '/')) assert_ok(file_replace(period, "100000\n"));
        assert_int_equal(cpus_in_cgroup(mount.path), CASES[i].cpus);
    }
}

TEST(any_flip_or_cut_is_noticed_before_the_end_is_released) {
    uint64_t seed = 2;
    auto_keyring Keyring keyring = {0};
    auto_buffer Buffer plain = noise(200000, &seed);
    auto_buffer Buffer stored = encrypt(&plain, &keyring, true, &seed);
    for (size_t round = 0; round < 300; round++) {
        auto_buffer Buffer damaged = {0};
        auto_buffer Buffer restored = {0};
        size_t place = round < 200 ? round : next_random(&seed) % stored.length;
        buffer_append(&damaged, stored.data, round % 2 ? place : stored.length);
        if (round % 2 == 0) damaged.data[place] ^= 4;
        assert_fails(
            push_in_pieces(age_decrypt_sink(&keyring, zstd_decompress_sink(holdback_sink(buffer_sink(&restored, GIB)))),
                           &damaged, &seed),
            "");
        assert_true(restored.length < plain.length);
    }
}

TEST(a_wrong_hash_keeps_the_last_bytes_from_the_tool) {
    uint64_t seed = 3;
    auto_buffer Buffer plain = noise(100, &seed);
    auto_buffer Buffer seen = {0};
    Measure expected = {100, sha256_hex("other", 5)};
    assert_fails(push_in_pieces(checking_sink(&expected, "it", holdback_sink(buffer_sink(&seen, GIB))), &plain, &seed),
                 "SHA-256");
    assert_int_equal(seen.length, 0);
}

TEST(a_fanout_outlives_one_branch_but_not_all) {
    uint64_t seed = 4;
    auto_buffer Buffer plain = noise(4000000, &seed);
    for (int64_t room = MIB; room <= 8 * MIB; room *= 8) {
        auto_buffer Buffer small = {0};
        auto_buffer Buffer other = {0};
        auto_error Error *first = NULL;
        auto_error Error *second = NULL;
        Sink *fanout = fanout_sink();
        fanout_add(fanout, buffer_sink(&small, 1000), 0, &first);
        fanout_add(fanout, buffer_sink(&other, room), 0, &second);
        auto_error Error *error = push_in_pieces(fanout, &plain, &seed);
        assert_non_null(first);
        assert_int_equal(error != NULL, room == MIB);
        assert_int_equal(other.length == plain.length, room != MIB);
    }
}

RUN_TESTS(CASE(any_content_in_any_pieces_compresses_to_the_same_bytes_and_comes_back),
          CASE(the_cpu_limit_is_read_from_either_kind_of_cgroup), CASE(what_goes_in_comes_out_at_every_boundary),
          CASE(any_flip_or_cut_is_noticed_before_the_end_is_released),
          CASE(a_wrong_hash_keeps_the_last_bytes_from_the_tool), CASE(a_fanout_outlives_one_branch_but_not_all))
