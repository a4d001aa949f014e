/* Linkage, sections, constructors, atomics, and names that an assembler could mistake. */
#include <stdatomic.h>
#include <stdio.h>

extern int absent(void) __attribute__((weak));
extern int absent_datum __attribute__((weak));
__attribute__((weak)) int replaceable(void) { return 1; }
__attribute__((visibility("hidden"))) int hidden = 2;
__attribute__((common)) int shared[3];
int original(int x) { return x + hidden; }
int other_name(int) __attribute__((alias("original")));
static volatile int r1 = 4, sp = 5, eax = 6;
__attribute__((noinline)) static int f0(int a$b) { return a$b + r1 + sp + eax; }

struct entry { const char *name; int (*function)(int); int *place; };
#define LISTED __attribute__((used, section("entries"), aligned(sizeof(void *))))
static const struct entry first LISTED = {"first" + 1, other_name, &shared[2]};
static const struct entry second LISTED = {"second", f0, &hidden};
extern const struct entry __start_entries[], __stop_entries[];

static volatile int order;
__attribute__((constructor(300))) static void later(void) { order = order * 10 + 2; }
__attribute__((constructor(200))) static void sooner(void) { order = order * 10 + 1; }
__attribute__((destructor)) static void last(void) { puts("last"); }

static _Atomic int counter;
static _Atomic unsigned char flag;
static _Atomic long long wide;
static _Atomic float real;

int main(void) {
    printf("%d %d %d %d\n", absent ? absent() : -1, &absent_datum == 0, replaceable(), order);
    int total = 0, expected = 7;
    for (const struct entry *each = __start_entries; each < __stop_entries; each++)
        total += each->name[0] + each->function(*each->place);
    printf("%d\n", total);
    atomic_store(&counter, 5);
    counter += 2, wide = 1LL << 40, wide -= 1, real += 1.5f;
    atomic_thread_fence(memory_order_seq_cst);
    __asm__ volatile("" : "+r"(total) : : "memory");
    int won = atomic_compare_exchange_strong(&counter, &expected, 9);
    int lost = atomic_compare_exchange_strong(&counter, &expected, 11);
    int before = atomic_exchange(&flag, 200);
    printf("%d %d %d %d %lld %g %d\n", won, lost, expected, before, (long long)wide, (double)real, total + flag);
    return 0;
}
