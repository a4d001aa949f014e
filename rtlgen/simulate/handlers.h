/* What generated handlers are made of. A handler runs one kind of instruction, and then tail-calls the next one's.
 *
 * It first computes everything. If it meets anything unusual, such as a device or a wild address, it sets `bad` and
 * stops with no effect, so that Python runs that instruction instead. handlers.py mirrors the structures. */

#include <stdbool.h>
#include <stdint.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__ || __FLT_EVAL_METHOD__ != 0
#error "this computer's byte order or floats do not suit the simulator"
#endif

#define INLINE static inline __attribute__((always_inline))
#define RARELY(condition) __builtin_expect(!!(condition), 0)

typedef uint64_t u64;
typedef int64_t i64;
typedef unsigned __int128 u128;
typedef __int128 i128;
typedef struct State State;

/* An instruction at one address. The one that follows it in memory follows it in an array. */
typedef struct Op {
    u64 (*run)(State *, struct Op *, u64 *cells, u64 fuel); /* Gives the fuel that is left. */
    u64 runs, pc;
    struct Op *target; /* Where it last jumped. */
    struct Op *chain;  /* The next in its bucket. */
    u64 operands[OPERANDS];
} Op;

typedef struct {
    u64 start, size, quick; /* Any access fits at an offset below `quick`. */
    uint8_t *bytes;
} Window;

/* A change that waits for delay slots. */
typedef struct {
    u64 steps, cell, kept, bits;
} Pending;

#define PC_CELL UINT64_MAX

struct State {
    Window loads[2], stores[2];
    u64 pc, console, written, waiting;
    Op *op;
    Pending pending[PENDING];
    u64 output[OUTPUT];
    Op *buckets[BUCKETS];
};

#define HANDLER(name) u64 name(State *restrict s, Op *o, u64 *restrict cells, u64 fuel)

INLINE u64 stop(State *s, Op *o, u64 pc, u64 fuel) { return s->op = o, s->pc = pc, fuel; }

INLINE u64 enter(State *s, Op *o, u64 *cells, u64 fuel) {
    return RARELY(!fuel) ? stop(s, o, o->pc, 0) : o->run(s, o, cells, fuel);
}

INLINE u64 jump(State *s, Op *o, u64 *cells, u64 fuel, u64 pc) {
    Op *target = o->target;
    if (target->pc != pc) {
        for (target = s->buckets[pc / ALIGNMENT % BUCKETS]; target && target->pc != pc;) target = target->chain;
        if (!target) return stop(s, 0, pc, fuel);
        o->target = target;
    }
    return enter(s, target, cells, fuel);
}

static __attribute__((noinline, unused)) HANDLER(retire) {
    u64 left = 0, pc = 0, jumps = false;
    for (Pending *each = s->pending; each < s->pending + s->waiting; each++)
        if (each->steps--) s->pending[left++] = *each;
        else if (each->cell == PC_CELL) pc = each->bits, jumps = true;
        else cells[each->cell] = (cells[each->cell] & each->kept) | each->bits;
    s->waiting = left;
    return jumps ? jump(s, o, cells, fuel, pc) : enter(s, o + 1, cells, fuel);
}

INLINE u64 proceed(State *s, Op *o, u64 *cells, u64 fuel) {
    return HAS_DELAYS && s->waiting ? retire(s, o, cells, fuel) : enter(s, o + 1, cells, fuel);
}

HANDLER(leave_to_python) { return stop(s, 0, o->pc, fuel); }

/* Ends each array. */
HANDLER(continue_elsewhere) { return jump(s, o, cells, fuel, o->pc); }

/* Fuel comes in portions, which bounds the stack if a compiler makes no tail calls. */
HANDLER(run) {
    for (u64 portion, left = 0; o && fuel && !left; o = s->op) {
        portion = fuel < 2048 ? fuel : 2048;
        left = o->run(s, o, cells, portion);
        fuel -= portion - left;
    }
    return fuel;
}

INLINE uint8_t *find(Window *w, u64 address, u64 size) {
    if (!RARELY(address - w->start >= w->quick)) {
        if (!w->bytes) __builtin_unreachable();
        return w->bytes + (address - w->start);
    }
    if (address - w->start >= w->size) w++;
    return address - w->start < w->size && size <= w->size - (address - w->start) ? w->bytes + (address - w->start) : 0;
}

INLINE u64 ordered(u64 bits, u64 size) {
    if (!BIG_ENDIAN_TARGET || size == 1) return bits;
    return size == 4 ? __builtin_bswap32(bits) : __builtin_bswap64(bits) >> (64 - 8 * size);
}

INLINE u64 load(State *s, u64 address, u64 size, bool *bad) {
    uint8_t *bytes = find(s->loads, address, size);
    u64 bits = 0;
    if (RARELY(!bytes)) return *bad = true;
    __builtin_memcpy(&bits, bytes, size);
    return ordered(bits, size);
}

/* Null for the console. */
INLINE uint8_t *place(State *s, u64 address, u64 size, bool may_print, bool *bad) {
    uint8_t *bytes = find(s->stores, address, size);
    if (RARELY(!bytes) && !(may_print && address == s->console && s->written < OUTPUT)) *bad = true;
    return bytes;
}

INLINE void store(State *s, uint8_t *bytes, u64 size, u64 bits) {
    u64 in_order = ordered(bits, size);
    if (RARELY(!bytes)) s->output[s->written++] = bits;
    else __builtin_memcpy(bytes, &in_order, size);
}

INLINE i64 signed64(u64 x, int width) { return (i64)(x << (64 - width)) >> (64 - width); }
INLINE i128 signed128(u128 x, int width) { return (i128)(x << (128 - width)) >> (128 - width); }
INLINE bool fits(i128 x, int width) { return signed128(x, width) == x; }

/* Every NaN that is computed is the default one, as it is in Python. */
#define FLOATS(width, Float, Bits, nan) \
    INLINE Float float##width(u64 bits) { return (union { Bits bits; Float x; }){.bits = bits}.x; } \
    INLINE u64 bits##width(Float x) { return x != x ? nan : (union { Bits bits; Float x; }){.x = x}.bits; }

FLOATS(32, float, uint32_t, 0x7fc00000)
FLOATS(64, double, uint64_t, 0x7ff8000000000000)

/* The modes are nearest, down, up and zero. */
INLINE u64 integer(double x, u64 mode, int width, bool *bad) {
    double limit = (double)((u64)1 << (width - 1));
    x = mode == 0 ? __builtin_rint(x) : mode == 1 ? __builtin_floor(x) : mode == 2 ? __builtin_ceil(x) : x;
    return x >= -limit && x < limit ? (u64)(i64)x : (*bad = true);
}
