/* Digits of pi, by Rabinowitz and Wagon's spigot and then in floats. The processor can neither multiply nor divide. */
#include <stdio.h>
#include <stdlib.h>

enum { DIGITS = 8, PLACES = DIGITS / 4 * 14 };

int main(void) {
    long *remainders = malloc(PLACES * sizeof *remainders), held = 0;
    for (int i = 0; i < PLACES; i++) remainders[i] = 2000;
    for (int places = PLACES; places > 0; places -= 14) {
        long carry = 0;
        for (int i = places; i > 0; i--) {
            carry = carry * i + remainders[i - 1] * 10000;
            remainders[i - 1] = carry % (2 * i - 1);
            carry /= 2 * i - 1;
        }
        printf("%04ld", held + carry / 10000);
        held = carry % 10000;
    }
    free(remainders);

    volatile double numerator = 355;
    printf("\n%.6f\n", numerator / 113);
}
