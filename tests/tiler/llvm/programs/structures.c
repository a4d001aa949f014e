/* Structures by value, in both directions, and variadic definitions. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#define APART __attribute__((noinline))

struct bytes3 { signed char c[3]; };
struct floats2 { float x, y; };
struct floats3 { float x, y, z; };
struct doubles2 { double x, y; };
struct mixed { long long a; double b; };
struct words { int a[10]; };
struct large { char c[201]; };
union either { double d; int i; };

APART struct bytes3 bytes3(struct bytes3 s) { s.c[2] += s.c[0]; return s; }
APART struct floats2 floats2(struct floats2 s) { s.x *= s.y; return s; }
APART struct floats3 floats3(int n, struct floats3 s) { s.z += s.x * n; return s; }
APART struct doubles2 doubles2(struct doubles2 s, struct doubles2 t) { s.y -= t.x; return s; }
APART struct mixed mixed(int n, struct mixed s) { s.a += n; s.b /= 4; return s; }
APART union either either(union either u) { u.d += 1; return u; }
APART void scribble(void *p) { memset(p, 1, 8); }

APART struct words crowded(int n, struct words w, struct large l, struct floats2 f, long long last) {
    scribble(&l);
    for (int i = 0; i < 10; i++) w.a[i] += l.c[20 * i + 20] + l.c[0] + n + (int)f.y + (int)(last >> 33);
    return w;
}

APART static double add_up(const char *kinds, va_list list) {
    double total = 0;
    for (; *kinds; kinds++)
        switch (*kinds) {
        case 'i': total = total * 2 + va_arg(list, int); break;
        case 'l': total = total * 2 + (va_arg(list, long long) >> 30); break;
        case 'd': total = total * 2 + va_arg(list, double); break;
        case 's': total = total * 2 + va_arg(list, struct mixed).b; break;
        case 'f': total = total * 2 + va_arg(list, struct floats2).y; break;
        }
    return total;
}

APART double twice(double scale, const char *kinds, ...) {
    va_list list, again;
    va_start(list, kinds);
    va_copy(again, list);
    double total = add_up(kinds, list) + scale * add_up(kinds, again);
    va_end(list);
    va_end(again);
    return total;
}

APART void say(int a, int b, int c, int d, int e, int f, int g, int h, const char *format, ...) {
    va_list list;
    va_start(list, format);
    printf("%d ", a + b + c + d + e + f + g + h);
    vprintf(format, list);
    va_end(list);
}

int main(int count, char **words) {
    struct large l;
    struct words w;
    for (int i = 0; i < 201; i++) l.c[i] = i % 100 * count;
    for (int i = 0; i < 10; i++) w.a[i] = i * i;
    struct words got = crowded(3, w, l, (struct floats2){1, 2}, 5LL << 33);
    printf("%d %d %d %d\n", got.a[0], got.a[9], w.a[9], l.c[1]);
    struct mixed m = mixed(count, (struct mixed){1LL << 40, 10});
    printf("%d %g %g\n", bytes3((struct bytes3){{count, 2, -9}}).c[2], floats2((struct floats2){count, 2.5}).x,
           floats3(2, (struct floats3){count, 2, 3}).z);
    printf("%g %lld %g %g\n", doubles2((struct doubles2){1, count}, (struct doubles2){3, 4}).y, m.a, m.b,
           either((union either){count}).d);
    printf("%.17g\n", twice(0.5, "ildsiddddddddliiiiif", 1, 2LL << 30, 3.5, m, 5, 1., 2., 3., 4., 5., 6., 7., 8.,
                            9LL << 31, 1, 2, 3, 4, 5, (struct floats2){6, 7}));
    say(1, 2, 3, 4, 5, 6, 7, count, "%s %g %lld\n", "seven", 7.25, 7LL << 40);
    return 0;
}
