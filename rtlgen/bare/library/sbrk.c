/* In place of picolibc's, which finds no room in a heap of more than half of all addresses. */

#include <stdint.h>
#include <unistd.h>

extern char __heap_start[], __heap_end[];

void *sbrk(ptrdiff_t change) {
    static char *top = __heap_start;
    uintptr_t old = (uintptr_t)top;
    if (change < 0 ? -(uintptr_t)change > old - (uintptr_t)__heap_start : (uintptr_t)change > (uintptr_t)__heap_end - old)
        return (void *)-1;
    top = (char *)(old + change);
    return (void *)old;
}
