/* libgcc's routines for floats, on their bits. They round to nearest, and every NaN that they make is the same.

   Each is weak, since any number of objects may bring a copy. */

#include <stdint.h>

typedef uint64_t bits;
typedef struct { int fraction, exponent; } format; /* the widths of the fields */
static const format sf = {23, 8}, df = {52, 11};

/* A finite number is `digits` times two to the power of `exponent - POINT`. */
enum { POINT = 62 };
typedef struct { enum { ZERO, FINITE, INFINITE, NOT_A_NUMBER } kind; int negative, exponent; bits digits; } real;
static const real invalid = {NOT_A_NUMBER, 0, 0, 0};

static bits bit(int place) { return (bits)1 << place; }
static int bias(format f) { return (1 << (f.exponent - 1)) - 1; }

/* The lowest bit remembers whether any was lost. */
static bits shift_right(bits x, int count) { return count > 63 ? x != 0 : x >> count | ((x & (bit(count) - 1)) != 0); }

static real finite_real(int negative, int exponent, bits digits) {
    if (digits >> (POINT + 1)) digits = shift_right(digits, 1), exponent++;
    while (digits && digits < bit(POINT)) digits <<= 1, exponent--;
    return (real){digits ? FINITE : ZERO, negative, exponent, digits};
}

static real unpack(format f, bits x) {
    int negative = x >> (f.fraction + f.exponent) & 1, field = x >> f.fraction & (bit(f.exponent) - 1);
    bits fraction = x & (bit(f.fraction) - 1);
    if (field > 2 * bias(f)) return fraction ? invalid : (real){INFINITE, negative, 0, 0};
    if (field) fraction |= bit(f.fraction);
    return finite_real(negative, (field ? field : 1) - bias(f), fraction << (POINT - f.fraction));
}

static bits pack(format f, real x) {
    bits sign = (bits)x.negative << (f.fraction + f.exponent), infinity = (bit(f.exponent) - 1) << f.fraction;
    int field = x.exponent + bias(f);
    if (x.kind == NOT_A_NUMBER) return infinity | bit(f.fraction - 1);
    if (x.kind == ZERO) return sign;
    if (x.kind == INFINITE || field > 2 * bias(f)) return sign | infinity;
    if (field < 1) x.digits = shift_right(x.digits, 1 - field), field = 1;
    bits quarters = shift_right(x.digits, POINT - f.fraction - 2);
    /* The leading bit, and any carry from rounding, add to the exponent. */
    return sign | (((bits)(field - 1) << f.fraction) + ((quarters + 1 + (quarters >> 2 & 1)) >> 2));
}

static int is_smaller(real x, real y) {
    if (x.kind != FINITE || y.kind != FINITE) return x.kind < y.kind;
    return x.exponent == y.exponent ? x.digits < y.digits : x.exponent < y.exponent;
}

static real add(real x, real y) {
    if (is_smaller(x, y)) return add(y, x);
    int opposed = x.negative != y.negative;
    if (opposed && !is_smaller(y, x)) return x.kind > FINITE ? invalid : finite_real(0, 0, 0);
    if (x.kind != FINITE || y.kind == ZERO) return x;
    bits aligned = shift_right(y.digits, x.exponent - y.exponent);
    return finite_real(x.negative, x.exponent, opposed ? x.digits - aligned : x.digits + aligned);
}

static real sub(real x, real y) {
    y.negative ^= 1;
    return add(x, y);
}

static real mul(real x, real y) {
    if (x.kind < y.kind) return mul(y, x);
    int negative = x.negative != y.negative;
    if (x.kind > FINITE) return y.kind == ZERO ? invalid : (real){x.kind, negative, 0, 0};
    bits product = 0;
    for (; y.digits; y.digits >>= 1) product = shift_right(product, 1) + (y.digits & 1 ? x.digits : 0);
    return finite_real(negative, x.exponent + y.exponent, product);
}

static real div(real x, real y) {
    if (y.kind != FINITE) {
        y.kind = y.kind == ZERO ? INFINITE : y.kind == INFINITE ? ZERO : NOT_A_NUMBER;
        return mul(x, y);
    }
    if (x.kind != FINITE) return mul(x, y);
    bits quotient = 0;
    for (int place = POINT; place >= 0; place--, x.digits <<= 1)
        if (x.digits >= y.digits) x.digits -= y.digits, quotient |= bit(place);
    return finite_real(x.negative != y.negative, x.exponent - y.exponent, quotient | (x.digits != 0));
}

static real square_root(real x) {
    enum { DIGITS = 56 };
    if (x.negative && x.kind != ZERO) return invalid;
    if (x.kind != FINITE) return x;
    if (x.exponent & 1) x.digits <<= 1, x.exponent--;
    bits root = 0, rest = 0;
    for (int count = 0; count < DIGITS; count++, x.digits <<= 2) {
        rest = rest << 2 | x.digits >> POINT, root <<= 1;
        if (rest > 2 * root) rest -= 2 * root + 1, root++;
    }
    return finite_real(0, x.exponent / 2, root << (POINT + 1 - DIGITS) | (rest != 0));
}

static int are_unordered(real x, real y) { return x.kind == NOT_A_NUMBER || y.kind == NOT_A_NUMBER; }

static int compare(real x, real y, int if_unordered) {
    if (are_unordered(x, y)) return if_unordered;
    if (!is_smaller(x, y) && !is_smaller(y, x) && (x.kind == ZERO || x.negative == y.negative)) return 0;
    return (is_smaller(x, y) ? !y.negative : x.negative) ? -1 : 1;
}

static real from_integer(int64_t n) { return finite_real(n < 0, POINT, n < 0 ? -(bits)n : (bits)n); }

static bits truncated(real x) {
    bits size = x.exponent < 0 ? 0 : x.exponent > POINT ? bit(63) : x.digits >> (POINT - x.exponent);
    return x.negative ? -size : size;
}

#define ROUTINE(type, name) __attribute__((weak, visibility("hidden"))) type rtlgen_##name
#define ARITHMETIC(op, f, T) ROUTINE(T, __##op##f##3)(T x, T y) { return pack(f, op(unpack(f, x), unpack(f, y))); }
#define COMPARISON(op, f, T, unordered) \
    ROUTINE(int, __##op##f##2)(T x, T y) { return compare(unpack(f, x), unpack(f, y), unordered); }
#define CONVERSIONS(i, I, f, T) \
    ROUTINE(T, __float##i##f)(I n) { return pack(f, from_integer(n)); } \
    ROUTINE(I, __fix##f##i)(T x) { return (I)truncated(unpack(f, x)); }
#define ROUTINES(f, T, root) \
    ARITHMETIC(add, f, T) ARITHMETIC(sub, f, T) ARITHMETIC(mul, f, T) ARITHMETIC(div, f, T) \
    COMPARISON(eq, f, T, 1) COMPARISON(lt, f, T, 1) COMPARISON(gt, f, T, -1) \
    COMPARISON(ne, f, T, 1) COMPARISON(le, f, T, 1) COMPARISON(ge, f, T, -1) \
    CONVERSIONS(si, int32_t, f, T) CONVERSIONS(di, int64_t, f, T) \
    ROUTINE(int, __unord##f##2)(T x, T y) { return are_unordered(unpack(f, x), unpack(f, y)); } \
    ROUTINE(T, root)(T x) { return pack(f, square_root(unpack(f, x))); }

ROUTINES(sf, uint32_t, sqrtf)
ROUTINES(df, uint64_t, sqrt)
ROUTINE(uint64_t, __extendsfdf2)(uint32_t x) { return pack(df, unpack(sf, x)); }
ROUTINE(uint32_t, __truncdfsf2)(uint64_t x) { return pack(sf, unpack(df, x)); }
