/* Long division of floats. It stands in for compiler-rt's, which makes a zero of every subnormal quotient. */

#include "fp_lib.h"

static inline fp_t divide(fp_t a, fp_t b) {
    const rep_t sign = (toRep(a) ^ toRep(b)) & signBit;
    rep_t x = toRep(a) & absMask, y = toRep(b) & absMask;
    if (x > infRep || y > infRep) return fromRep(toRep(x > infRep ? a : b) | quietBit);
    if (x == y && (x == 0 || x == infRep)) return fromRep(qnanRep);
    if (x == infRep || y == 0) return fromRep(sign | infRep);
    if (x == 0 || y == infRep) return fromRep(sign);

    int upper = x >> significandBits, lower = y >> significandBits;
    if (upper) x = (x & significandMask) | implicitBit;
    else for (upper = 1; x < implicitBit; x <<= 1) upper--;
    if (lower) y = (y & significandMask) | implicitBit;
    else for (lower = 1; y < implicitBit; y <<= 1) lower--;
    int exponent = upper - lower + exponentBias;
    if (x < y) x <<= 1, exponent--;
    if (exponent >= maxExponent) return fromRep(sign | infRep);

    /* One bit more than the result has, which is fewer if it is subnormal. */
    int bits = significandBits + 2;
    if (exponent < 1) bits += exponent - 1, exponent = 1;
    rep_t quotient = 0;
    for (; bits > 0; bits--, x <<= 1) {
        quotient <<= 1;
        if (x >= y) x -= y, quotient |= 1;
    }
    const bool rounds_up = (quotient & 1) && (x || (quotient & 2));
    /* The leading bit, and any carry from rounding, add to the exponent. */
    return fromRep(sign | (((rep_t)(exponent - 1) << significandBits) + (quotient >> 1) + rounds_up));
}
