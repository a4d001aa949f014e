#define DOUBLE_PRECISION
#include "float_division.h"

fp_t __divdf3(fp_t a, fp_t b) { return divide(a, b); }
