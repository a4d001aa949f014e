/* The address of a device that the linker names. It is kept as data, since pc-relative code might not reach it. */

#define DEVICE(name) \
    extern int __##name; \
    static volatile int *const volatile name##_device = &__##name
