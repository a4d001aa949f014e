/* Each operation on floats, at its edges and on random bits. A line has a checksum of all the results of one. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static uint32_t seed = 1, sums[7];

static uint32_t draw(void) { return seed ^= seed << 13, seed ^= seed >> 17, seed ^= seed << 5; }
static void note(int which, uint64_t bits) { sums[which] = (sums[which] << 5 | sums[which] >> 27) + (uint32_t)bits + (uint32_t)(bits >> 32); }

#define TRIALS(Float, Bits, fraction, Other) \
    static void note_##Float(int which, Float x) { \
        Bits bits; \
        memcpy(&bits, &x, sizeof x); \
        note(which, x == x ? bits : 1); \
    } \
    static Float any_##Float(void) { \
        const int most = (1 << (8 * sizeof(Bits) - fraction - 1)) - 1; \
        const int exponents[] = {0, 0, 1, most / 2, most / 2 + 1, most / 2 + 20, most - 1, most}; \
        uint64_t bits = (uint64_t)draw() << 32; \
        bits |= draw(); \
        bits = (bits & 3 ? bits >> (64 - fraction) : 0) >> (bits & 4 ? (bits >> 3 & 31) : 0); \
        Bits whole = (Bits)(exponents[draw() & 7] + (most + 1) * (seed >> 9 & 1)) << fraction | (Bits)bits; \
        Float x; \
        memcpy(&x, &whole, sizeof x); \
        return x; \
    } \
    static void try_##Float(void) { \
        Float x = any_##Float(), y = any_##Float(); \
        note_##Float(0, x + y); \
        note_##Float(1, x * y); \
        note_##Float(2, x / y); \
        note(3, (x < y) + 2 * (x == y) + 4 * (x >= y)); \
        note_##Float(4, (volatile Other){x}); \
        if (x > -1e9f && x < 1e9f) note(5, (int32_t)x), note(5, (int64_t)x); \
        if (x > 0 && x < 1e9f) note(5, (uint32_t)x), note(5, (uint64_t)(x * 1e10f)); \
        int32_t whole = draw(); \
        note_##Float(6, whole >> (seed & 31)); \
        note_##Float(6, (int64_t)((uint64_t)whole << (seed & 31))); \
        note_##Float(6, seed); \
        note_##Float(6, (uint64_t)seed << 32 | (uint32_t)whole); \
    }

TRIALS(float, uint32_t, 23, double)
TRIALS(double, uint64_t, 52, float)

int main(void) {
    for (int i = 0; i < 3000; i++) try_float(), try_double();
    for (int i = 0; i < 7; i++) printf("%lx\n", (unsigned long)sums[i]);
}
