/* What follows `_start`, which has only set the stack pointer. */

#include <stdint.h>
#include <stdlib.h>

extern uintptr_t __data_source[], __data_start[], __data_end[], __bss_start[], __bss_end[];
extern int __argc;
extern char *__argv[];
void __libc_init_array(void);
int main(int, char **);

void __start(void) {
    /* The compiler takes different arrays to have different addresses, unless it sees only numbers. */
    volatile uintptr_t source = (uintptr_t)__data_source, data = (uintptr_t)__data_start, bss = (uintptr_t)__bss_start;
    if (source != data)
        for (uintptr_t *from = (uintptr_t *)source, *to = (uintptr_t *)data; to != __data_end;) *to++ = *from++;
    for (uintptr_t *to = (uintptr_t *)bss; to != __bss_end;) *to++ = 0;
    __libc_init_array();
    exit(main(__argc, __argv));
}
