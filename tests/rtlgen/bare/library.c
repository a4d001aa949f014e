/* A tour of the C library without floats. It prints the same wherever it runs. */
#include <ctype.h>
#include <inttypes.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static jmp_buf escape;
static _Thread_local int calls = 3;
static volatile int32_t dividend = -1234567;
static volatile int divisor = 89;

__attribute__((constructor)) static void first(void) { puts("constructor"); }
static void last(void) { puts("at exit"); }
static int by_value(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

__attribute__((noinline)) static int descend(int depth) {
    if (depth == 0) longjmp(escape, calls);
    calls++;
    return descend(depth - 1) * divisor + depth;
}

__attribute__((noinline)) static int attempt(void) {
    switch (setjmp(escape)) {
    case 0: return descend(4);
    case 7: return 70;
    default: return -1;
    }
}

int main(void) {
    atexit(last);
    int *numbers = calloc(4, sizeof *numbers), kept = divisor, other = divisor * 3;
    numbers = realloc(numbers, 9 * sizeof *numbers);
    for (int i = 1; i < 9; i++) numbers[i] = i * divisor % 13 - 5;
    qsort(numbers, 9, sizeof *numbers, by_value);
    for (int i = 0; i < 9; i++) printf("%+3d", numbers[i]);
    free(numbers);

    char line[48];
    snprintf(line, sizeof line, "%s|%-5x|%" PRId32 "|%lld", "text", 0xbeeu, dividend % divisor, dividend * 1000003LL);
    for (char *each = line; *each; each++) *each = toupper(*each);
    int outcome = attempt();
    printf("\n%s %d %ld %d %d %d\n", line, (int)strlen(line), strtol(strchr(line, '|') + 1, NULL, 16), outcome, kept, other);

    printf("%d %lld %ld\n", 1, 2LL << 40, 70000L);
    fflush(NULL);

    int lines = 0;
    while (fgets(line, sizeof line, stdin)) fprintf(stdout, "%d: %s", ++lines, line);
    return 40 + lines;
}
