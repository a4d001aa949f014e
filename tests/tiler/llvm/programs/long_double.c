/* What is printed is the same in all of the formats: 64, 80 and 128 bits, and a pair of doubles. */
#include <complex.h>
#include <float.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>

typedef long double real;
#define APART __attribute__((noinline))

real table[] = {0, 1.5L, -2.25L, 1e10L, 0.125L, -7.75L};
struct __attribute__((packed)) odd { char tag; real value; } odd = {'x', 3.5L};
struct wrapped { real value; };
volatile real watched = 2.5L;

APART real mixed(int a, real b, double c, real d, float e) { return (a + b) * (c - d) / (e - b * -d); }
APART struct wrapped doubled(struct wrapped w) { return (struct wrapped){w.value * 2}; }
APART long double complex turned(long double complex z, real by) { return z * (by + I); }
APART long long truncated(real x) { return x; }
APART unsigned long long truncated_unsigned(real x) { return x; }
APART real from_unsigned(unsigned long long n) { return n; }

APART int order(real x, real y) {
    return (x < y) | (x <= y) << 1 | (x == y) << 2 | (x != y) << 3 | (x > y) << 4 | !(x >= y) << 5
        | isunordered(x, y) << 6;
}

APART real total(int count, ...) {
    va_list list;
    real sum = 0;
    va_start(list, count);
    while (count--) sum += va_arg(list, double);
    sum *= va_arg(list, real);     /* the last float, since clang steps over only half of it on PowerPC */
    sum += va_arg(list, int);
    va_end(list);
    return sum;
}

APART real fibonacci(real a, real b, int steps) {
    while (steps--) {
        real next = a + b;
        a = b, b = next;
    }
    return a;
}

int main(void) {
    real *t = table, nan = t[0] / t[0];
    for (int i = 0; i < 12; i++) mixed(i, t[1], 2, t[2], 3);     /* an unused result must not stay on a stack */
    printf("%.6Lf %Lg %Lg\n", mixed(1, t[1], 2, t[2], 3), doubled((struct wrapped){t[2]}).value, fibonacci(t[0], 1, 20));
    printf("%x %x %x %x\n", order(t[1], t[2]), order(t[2], t[1]), order(t[1], t[1]), order(nan, t[1]));
    printf("%lld %lld %d %u %g %g\n", truncated(t[5]), truncated(t[3] + 0.75L), (short)t[2], (unsigned)(t[3] / 4),
           (float)t[4], (double)t[5]);
    printf("%llx %.0Lf %Lg\n", truncated_unsigned(t[1] * 0x1p63L), from_unsigned(0xc000000000000000), (real)(int)t[5]);
    printf("%Lg %d %Lg\n", total(2, 1.0, 0.5, t[2], 3), 7, odd.value += watched);
    long double complex z = turned(t[1] + t[2] * I, 2);
    printf("%Lg %Lg\n", creall(z), cimagl(z));
    printf("%Lg %Lg %Lg %Lg %Lg\n", fabsl(t[2]), sqrtl(-t[2]), copysignl(t[1], t[2]), floorl(t[5]), fmaxl(nan, t[4]));
    printf("%d %d %d %d\n", isnan(nan) != 0, isinf(1 / t[0]) != 0, signbit(-t[0]) != 0, isnormal(t[4]) != 0);
    watched = t[1] + ldexpl(1, 4 - LDBL_MANT_DIG);     /* no bit of the format is lost */
    printf("%d\n", watched > t[1] && watched - t[1] < 0x1p-48);
    return 0;
}
