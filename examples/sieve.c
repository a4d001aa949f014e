/* Counts the primes below a million. It prints 78498. */
#include <stdio.h>

enum { LIMIT = 1000000 };
static char composite[LIMIT];

int main(void) {
    int count = 0;
    for (int n = 2; n < LIMIT; n++) {
        if (composite[n]) continue;
        count++;
        for (int multiple = 2 * n; multiple < LIMIT; multiple += n) composite[multiple] = 1;
    }
    printf("%d\n", count);
    return 0;
}
