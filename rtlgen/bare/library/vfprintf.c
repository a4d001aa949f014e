/* picolibc's, but it takes `%Lf` and prints exact digits. Its own engine gives only the shortest that read back, and
 * would fill a third of the memory of a machine of 16 bits. */

#define _DEFAULT_SOURCE
#include <stdarg.h>
#include <string.h>

#define dtoa shortest_dtoa
#include <dtoa_engine.h>
#undef dtoa
#undef DTOA_MAX_DIG

#if __SIZEOF_INT__ == 2
#define DTOA_MAX_DIG 40
typedef uint8_t Limb;
#else
#define DTOA_MAX_DIG 250
typedef uint16_t Limb;
#endif

struct dtoa {
    int exp;
    uint8_t flags;
    char digits[DTOA_MAX_DIG + 1];
};

enum { LIMB_BITS = 8 * sizeof(Limb), FRACTION_BITS = 52, BIAS = 1075, SPARE_BITS = FRACTION_BITS + 10 };

static void multiply(Limb *x, int length, unsigned factor) {
    for (unsigned carry = 0; length--; carry >>= LIMB_BITS) carry += *x * factor, *x++ = carry;
}

static void subtract(Limb *x, const Limb *y, int length) {
    for (int borrow = 0; length--; borrow >>= LIMB_BITS) borrow += *x - *y++, *x++ = borrow;
}

static int compare(const Limb *x, const Limb *y, int length) {
    while (--length && x[length] == y[length]) {}
    return x[length] - y[length];
}

static void set_bit(Limb *x, unsigned bit) { x[bit / LIMB_BITS] |= 1u << bit % LIMB_BITS; }

/* By long division of x by y, as in Steele and White's Dragon4. Gives the number of digits. */
__attribute__((noinline)) static int exact_digits(double value, struct dtoa *out, int count, bool is_fixed, int decimals) {
    uint64_t bits = (union { double value; uint64_t bits; }){value}.bits;
    int scale = bits >> FRACTION_BITS & 0x7ff;
    out->exp = 0, out->flags = bits >> 63 ? DTOA_MINUS : 0, out->digits[0] = '0';
    if (scale == 0x7ff) out->flags |= bits << 12 ? DTOA_NAN : DTOA_INF;
    if (scale == 0x7ff || bits << 1 == 0) return 1;

    Limb x[(BIAS + SPARE_BITS) / LIMB_BITS + 1], y[sizeof x / sizeof *x];
    int shift = (scale ? scale : 1) - BIAS, up = shift > 0 ? shift : 0, down = up - shift;
    int length = (unsigned)(up + down + SPARE_BITS) / LIMB_BITS + 1, exponent = 0;
    for (int i = 0; i < length; i++) x[i] = y[i] = 0;
    for (int i = 0; i <= FRACTION_BITS; i++, bits >>= 1)
        if (i < FRACTION_BITS ? bits & 1 : scale) set_bit(x, up + i);
    set_bit(y, down);
    for (; compare(x, y, length) >= 0; exponent++) multiply(y, length, 10);
    for (; compare(x, y, length) < 0; exponent--) multiply(x, length, 10);

    if (is_fixed && decimals < count - exponent - 1) count = exponent + 1 + decimals;
    if (count < 0) return 1;
    for (int i = 0; i < count; i++) {
        for (out->digits[i] = '0'; compare(x, y, length) >= 0; out->digits[i]++) subtract(x, y, length);
        multiply(x, length, 10);
    }
    multiply(y, length, 5);
    int excess = compare(x, y, length), last = count - 1;
    if (excess > 0 || (excess == 0 && count && out->digits[last] & 1)) {
        while (last >= 0 && out->digits[last] == '9') out->digits[last--] = '0';
        if (last < 0) return out->digits[0] = '1', out->exp = exponent + 1, 1;
        out->digits[last]++;
    }
    if (count == 0) return 1;
    return out->exp = exponent, count;
}

#define __dtoa_engine exact_digits

/* `flags` is picolibc's, and has this bit after an `L`. */
#undef va_arg
#define va_arg(list, T) \
    __builtin_choose_expr(__builtin_types_compatible_p(T, double), \
        flags & FL_REPD_TYPE ? (double)__builtin_va_arg(list, long double) : __builtin_va_arg(list, double), \
        __builtin_va_arg(list, T))

#include <vfprintf.c>
