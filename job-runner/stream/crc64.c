#include "job-runner/stream/crc64.h"

#include <endian.h>
#include <pthread.h>
#include <string.h>

// For each of eight bytes at a time, what its value adds.
typedef uint64_t Table[8][256];
static Table jones, ecma;

static void fill(Table table, uint64_t polynomial) {
    for (unsigned value = 0; value < 256; value++) {
        uint64_t crc = value;
        for (int byte = 0; byte < 8; byte++) {
            for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? polynomial : 0);
            table[byte][value] = crc;
        }
    }
}

static void fill_tables(void) {
    fill(jones, 0x95ac9329ac4bc9b5);
    fill(ecma, 0xc96c5795d7870f42);
}

static uint64_t update(Table table, uint64_t crc, const uint8_t *data, size_t length) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fill_tables);
    for (; length >= sizeof crc; data += sizeof crc, length -= sizeof crc) {
        uint64_t word = 0;
        memcpy(&word, data, sizeof word);
        word = le64toh(word) ^ crc;
        crc = 0;
#pragma GCC unroll 8
        for (int byte = 0; byte < 8; byte++) crc ^= table[7 - byte][(word >> (8 * byte)) & 0xff];
    }
    for (; length; data++, length--) crc = table[0][(crc ^ *data) & 0xff] ^ (crc >> 8);
    return crc;
}

uint64_t crc64_jones(uint64_t crc, const void *data, size_t length) {
    return update(jones, crc, data, length);
}

uint64_t crc64_ecma(uint64_t crc, const void *data, size_t length) {
    return ~update(ecma, ~crc, data, length);
}
