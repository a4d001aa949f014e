/* Idioms for which the compiler has a short cut. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#define APART __attribute__((noinline))

APART uint32_t word_at(const unsigned char *p) {
    unsigned char swapped[4] = {p[3], p[2], p[1], p[0]};
    uint32_t x, one = 1;
    memcpy(&x, *(char *)&one ? p : swapped, 4);
    return x;
}
APART float moved_float(unsigned char *p, float x) {
    memcpy(p, &x, 4);
    __asm__ volatile("" ::: "memory");
    memcpy(&x, p, 4);
    return x * 2;
}
APART void move_13(char *to, const char *from) { memmove(to, from, 13); }

APART int is_odd(unsigned n);
APART int is_even(unsigned n) { return n ? is_odd(n - 1) : 1; }
APART int is_odd(unsigned n) { return n ? is_even(n - 1) : 0; }
APART signed char narrow(int x) { return x * 7; }
APART unsigned char passed_on(int x) { return narrow(x); }

APART unsigned char clamp(int x) { return (unsigned)x > 255 ? (x < 0 ? 0 : 255) : x; }
APART int either(int a, int b, int c, int x, int y) { return (a > b) | (a > c) ? x : y; }
APART int both(int a, int b, int c, int x, int y) { return (a > b) & (a > c) ? x : y; }
APART int counted(int sum, int x) { return sum + ((x & 0xf00) == 0) - (x > 9); }
APART int divided(int x) { return x / 100 + x % 7 + (int)((unsigned)x / 10) + (short)x / 3; }

APART void spread(short *to, const signed char *from, int *last, int n) {
    for (; n; n--) {
        *to = *from++;
        *--last = *to * 3;
        to += 2;
    }
}

int main(void) {
    static const int samples[] = {0, 1, -1, 9, 10, 255, 256, -300, 0x7fff, 0x12345678, INT32_MIN, INT32_MAX};
    static unsigned char bytes[24] = "abcdefghijklmnopqrstuvw";
    short shorts[10] = {0};
    int ints[5];
    for (int i = 0; i < 4; i++) {
        printf("%x ", word_at(bytes + i));
        move_13((char *)bytes + i + 1, (char *)bytes + 2 * i);
    }
    printf("%s ", bytes);
    printf("%g %d %d\n", moved_float(bytes + 1, 1.25f), is_even(1001), passed_on(31));
    for (int i = 0; i < 12; i++) {
        int x = samples[i], y = samples[(i * 5 + 3) % 12];
        printf("%d %d %d %d %d\n", clamp(x), either(x, y, 9, 1, i), both(x, y, 9, i, 2), counted(i, x), divided(x));
    }
    spread(shorts, (const signed char *)"\1\376\3\374\5", ints + 5, 5);
    for (int i = 0; i < 5; i++)
        printf("%d %d ", shorts[2 * i], ints[i]);
    puts("");
}
