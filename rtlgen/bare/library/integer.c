/* A multiplication or division of BITS bits, called NAME, for a machine that lacks the instruction.
 * compiler-rt's own assume that a word can be multiplied and divided. These only add, compare and shift by one. */

#include <stdbool.h>

#if BITS == 128
typedef unsigned __int128 Unsigned;
typedef __int128 Signed;
#else
#define JOINED(prefix, bits) prefix##bits##_TYPE__
#define TYPE(prefix, bits) JOINED(prefix, bits)
typedef TYPE(__UINT, BITS) Unsigned;
typedef TYPE(__INT, BITS) Signed;
#endif

static inline Unsigned divide(Unsigned x, Unsigned y, bool wants_remainder) {
    Unsigned quotient = 0, bit = 1;
    for (; y && y < x && (Signed)y >= 0; y <<= 1) bit <<= 1;
    for (; bit; bit >>= 1, y >>= 1)
        if (x >= y) x -= y, quotient |= bit;
    return wants_remainder ? x : quotient;
}

static inline Unsigned negated_if(bool test, Unsigned x) { return test ? -x : x; }
static inline bool is_negative(Unsigned x) { return (Signed)x < 0; }
static inline Unsigned magnitude(Unsigned x) { return negated_if(is_negative(x), x); }

/* Each operator has the name that a description gives it. */

static inline Unsigned divu(Unsigned x, Unsigned y) { return divide(x, y, false); }
static inline Unsigned modu(Unsigned x, Unsigned y) { return divide(x, y, true); }
static inline Unsigned quot(Unsigned x, Unsigned y) { return negated_if(is_negative(x ^ y), divu(magnitude(x), magnitude(y))); }
static inline Unsigned rem(Unsigned x, Unsigned y) { return negated_if(is_negative(x), modu(magnitude(x), magnitude(y))); }

static inline Unsigned mul(Unsigned x, Unsigned y) {
    Unsigned product = 0, lesser = x < y ? x : y, greater = x < y ? y : x;
    for (; lesser; lesser >>= 1, greater <<= 1)
        if (lesser & 1) product += greater;
    return product;
}

Unsigned routine(Unsigned x, Unsigned y) __asm__(NAME);
Unsigned routine(Unsigned x, Unsigned y) { return OPERATOR(x, y); }
