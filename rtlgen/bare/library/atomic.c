/* Atomic operations for one processor. An interrupt may split them, so a program that has any must replace these. */

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* The names are built into clang, so only the assembler may see them. */
#define DEFINE(result, name, parameters) \
    result own##name parameters __asm__(#name); \
    result own##name parameters

#define UPDATE(T, size, name, value) \
    DEFINE(T, __atomic_##name##_##size, (volatile T *place, T x, int order)) { \
        T old = *place; \
        *place = value; \
        return old; \
    }

#define ALL(T, size) \
    DEFINE(T, __atomic_load_##size, (volatile T *place, int order)) { return *place; } \
    DEFINE(void, __atomic_store_##size, (volatile T *place, T x, int order)) { *place = x; } \
    DEFINE(bool, __atomic_compare_exchange_##size, (volatile T *place, T *expected, T x, int success, int failure)) { \
        T old = *place; \
        if (old == *expected) return *place = x, true; \
        return *expected = old, false; \
    } \
    UPDATE(T, size, exchange, x) \
    UPDATE(T, size, fetch_add, old + x) \
    UPDATE(T, size, fetch_sub, old - x) \
    UPDATE(T, size, fetch_and, old & x) \
    UPDATE(T, size, fetch_or, old | x) \
    UPDATE(T, size, fetch_xor, old ^ x) \
    UPDATE(T, size, fetch_nand, ~(old & x))

ALL(uint8_t, 1)
ALL(uint16_t, 2)
ALL(uint32_t, 4)
ALL(uint64_t, 8)

/* For other sizes, and for what is not aligned. */
DEFINE(void, __atomic_load, (size_t size, void *place, void *old, int order)) { memcpy(old, place, size); }
DEFINE(void, __atomic_store, (size_t size, void *place, void *x, int order)) { memcpy(place, x, size); }

DEFINE(void, __atomic_exchange, (size_t size, char *place, char *x, char *old, int order)) {
    for (char held; size--; *place++ = *x++, *old++ = held) held = *place;
}

DEFINE(bool, __atomic_compare_exchange, (size_t size, void *place, void *expected, void *x, int success, int failure)) {
    if (memcmp(place, expected, size) == 0) return memcpy(place, x, size), true;
    return memcpy(expected, place, size), false;
}

DEFINE(void, __sync_synchronize, (void)) {}
