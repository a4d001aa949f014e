/* Frames that grow, are large or are over-aligned; computed gotos; and calls that return twice. */
#include <alloca.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#define APART __attribute__((noinline))

APART long sum(const unsigned char *bytes, int size, int a, int b, int c, int d, int e, int f, int g, int h) {
    long total = a + b + c + d + e + f + g + h;
    while (size--) total += *bytes++;
    return total;
}
APART int misalignment(void *address, int boundary) { return (uintptr_t)address % boundary; }

APART long arrays(int most) {
    long total = 0;
    for (int size = 1; size < most; size = size * 3 + 1) {
        unsigned char bytes[size];
        _Alignas(64) int aligned[3];
        memset(bytes, size, size);
        total += sum(bytes, size, 1, 2, 3, 4, 5, 6, 7, size) + misalignment(aligned, 64);
    }
    return total;
}

APART long chain(int length) {
    struct link { struct link *next; int value; } *head = 0;
    for (int i = 0; i < length; i++) {
        struct link *link = __builtin_alloca_with_align(sizeof *link + i, 256);
        *link = (struct link){head, i + misalignment(link, 32)};
        head = link;
    }
    long total = 0;
    for (; head; head = head->next) total = total * 3 + head->value;
    return total;
}

/* A block that is filled to its end lies just below the smallest variables. */
APART int neighbours(int size) {
    volatile char kept = 5;
    volatile char *block = alloca(size);
    for (int i = 0; i < size; i++) block[i] = 0;
    return kept;
}

APART long large(int fill) {
    unsigned char some[20000], more[300000];
    memset(some, fill, sizeof some);
    memset(more, fill + 1, sizeof more);
    return sum(some, sizeof some, 0, 0, 0, 0, 0, 0, 0, 0) + sum(more, sizeof more, 0, 0, 0, 0, 0, 0, 0, 1);
}

APART int interpret(const char *code) {
    static void *const labels[] = {&&stop, &&add, &&twice};
    static const int distances[] = {0, &&add - &&stop};
    int value = 0;
    goto *(&&stop + distances[*code++ - '0']);
add:
    value += 3;
    goto *labels[*code++ - '0'];
twice:
    value *= 2;
    goto *labels[*code++ - '0'];
stop:
    return value;
}

static jmp_buf escape;
APART void dive(int depth) { if (depth) dive(depth - 1); else longjmp(escape, 7); puts("not reached"); }
APART int catch(int unchanged) {
    volatile int tries = 0;
    int kept = unchanged * 11, code = setjmp(escape);
    if (++tries < 3) dive(sum(0, 0, unchanged, tries, 1, 1, 1, 1, 1, 1));
    return kept + tries + code;
}

APART int has_caller(void) { return __builtin_return_address(0) != 0 && __builtin_frame_address(0) != 0; }

int main(int count, char **words) {
    printf("%ld %ld %ld\n", arrays(30000 * count), chain(9 * count), large(count));
    printf("%d %d %d %d\n", interpret(count ? "12120" : "0"), catch(count), has_caller(), neighbours(32 * count));
    return 0;
}
