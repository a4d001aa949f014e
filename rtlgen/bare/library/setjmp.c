/* rtlgen puts code in front of `setjmp` that stores the registers in `__registers`, and code in front of `__resume`
 * that loads them. So `__resume` returns to where `setjmp` did. */

#include <setjmp.h>

volatile jmp_buf __registers __attribute__((aligned(8)));
static volatile int result;

int setjmp(jmp_buf saved) {
    for (int i = 0; i < __JMP_BUF_WORDS__; i++) saved[i] = __registers[i];
    return 0;
}

__attribute__((noinline)) int __resume(void) { return result; }

void longjmp(jmp_buf saved, int value) {
    for (int i = 0; i < __JMP_BUF_WORDS__; i++) __registers[i] = saved[i];
    result = value ? value : 1;
    for (;;) __resume();
}
