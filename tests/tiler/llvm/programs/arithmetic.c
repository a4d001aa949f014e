/* Conversions, comparisons and the builtins that become intrinsics, on values at their boundaries. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#define EACH(name, values) for (unsigned name = 0; name < sizeof values / sizeof *values; name++)

static volatile uint64_t integers[] = {0, 1, 0x80, 0x7fffffff, 0x80000000, 0xfffffffe, 0x123456789abcdef,
                                       0x8000008000000001, 0x7fffffffffffffff, -1ull};
static volatile double reals[] = {0., -0., 0.75, -1.5, 1e-310, 3e9, 1.5e19, -2e9, INFINITY, NAN};
static uint64_t hash;
static __attribute__((noinline)) void mix(uint64_t value) { hash = (hash ^ value ^ value >> 31) * 0x100000001b3; }
static __attribute__((noinline)) void mix_real(double value) {
    uint64_t bits;
    memcpy(&bits, &value, 8);
    mix(value != value ? 1 : bits);
}
static void show(const char *title) { printf("%s %016llx\n", title, (unsigned long long)hash); }

struct fields { unsigned a : 3; signed b : 13; unsigned long long c : 31; } __attribute__((packed));
typedef int quad __attribute__((vector_size(16)));

int main(void) {
    EACH(i, integers) {
        uint64_t x = integers[i];
        uint32_t y = x;
        mix(x ? __builtin_clzll(x) * 64 + __builtin_ctzll(x) : 0);
        mix(y ? __builtin_clz(y) * 64 + __builtin_ctz(y) : 0);
        mix(__builtin_popcountll(x) + __builtin_bswap64(x) + __builtin_bswap32(y) + __builtin_bswap16(y));
        mix_real(x), mix_real((float)x), mix_real(y), mix_real((float)y), mix_real((float)(int64_t)x);
    }
    show("bits");
    EACH(i, integers) EACH(j, integers) {
        uint64_t x = integers[i], y = integers[j], wide;
        int32_t narrow;
        int64_t signed_wide;
        uint8_t byte;
        mix(__builtin_mul_overflow(x, y, &wide)), mix(wide);
        mix(__builtin_mul_overflow((int64_t)x, (int64_t)y, &signed_wide)), mix(signed_wide);
        mix(__builtin_add_overflow((int32_t)x, (int32_t)y, &narrow)), mix(narrow);
        mix(__builtin_sub_overflow(x, (int32_t)y, &byte)), mix(byte);
        mix(x << (y & 63) | x >> (-y & 63));
        mix((uint32_t)x << 5 | (uint32_t)y >> 27);
        mix(x < y ? 0 : x - y), mix((int64_t)x < (int64_t)y ? x : y), mix((x > y) - (x < y));
        mix(y ? x / y + x % y : 0);
        volatile struct fields packed = {x, y, x >> 7};
        packed.b += 5;
        mix(packed.a + packed.b + packed.c);
        quad q = {x, y, x >> 32, y >> 32};
        q = (q ^ 5) + (q < 7);
        mix(q[i % 4]);
    }
    show("pairs");
    EACH(i, reals) {
        double x = reals[i];
        mix(fpclassify(x)), mix(!!signbit(x)), mix(!!isfinite(x)), mix(!!isnormal((float)x));
        mix_real(floor(x)), mix_real(fabs(x)), mix_real(-x), mix_real((float)x);
        if (x >= 0 && x < 1.8e19) mix((uint64_t)x), mix((uint64_t)(float)x);
        if (x >= 0 && x < 4e9) mix((uint32_t)x), mix((uint32_t)(float)x);
        if (fabs(x) < 9e18) mix((int64_t)x);
        EACH(j, reals) {
            double y = reals[j];
            mix((x < y) | (x <= y) << 1 | (x == y) << 2 | !(x > y) << 3 | !!islessgreater(x, y) << 4);
            mix_real(copysign(x, y)), mix_real(x < y ? x : y), mix_real(fma(x, y, 0.1));
        }
    }
    show("reals");
    return 0;
}
