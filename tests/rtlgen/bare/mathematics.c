/* Reading, computing and printing floats. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

int main(void) {
    double x = strtod("2.5e-1", NULL);
    printf("%.10f %g %.4e %.6f\n", sqrt(x + 1.75), floor(x * -10), exp(x * 100), sin(x));
}
