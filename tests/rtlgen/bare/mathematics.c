/* Reading, computing and printing floats. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

int main(void) {
    double x = strtod("2.5e-1", NULL);
    printf("%.10f %g %.4e %.6f\n", sqrt(x + 1.75), floor(x * -10), exp(x * 100), sin(x));
    printf("%.9f %.9f %.5f\n", pow(x, 1.1), log(x), cosf(x));
    printf("%.17g %.0f %.0f %.2f %.1f %.3f %g %.1e\n", 0.1, 0.5, 0x1p70, 9.999, 0.06, 1e-9, 5e-324, 1.25);
    printf("%Lg\n", 2.5L);
}
