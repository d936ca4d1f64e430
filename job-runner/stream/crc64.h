// The two reflected CRC-64s that dumps carry. Each continues from `crc`, which is 0 at first.
#pragma once

#include <stddef.h>
#include <stdint.h>

uint64_t crc64_jones(uint64_t crc, const void *data, size_t length); // Redis's
uint64_t crc64_ecma(uint64_t crc, const void *data, size_t length);  // Go's, and so mongodump's
