#define SINGLE_PRECISION
#include "float_division.h"

fp_t __divsf3(fp_t a, fp_t b) { return divide(a, b); }
