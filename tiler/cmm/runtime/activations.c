/* The run-time interface, over the tables that tiler/emit/stack_maps.py writes.

   Every field is one word. An offset is from `frame`: the stack pointer just before the procedure was called. */
#include "cmm_runtime.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ARRAY(type) struct { Cmm_Word count; const type *items; }

#if UINTPTR_MAX > UINT32_MAX
__extension__ typedef unsigned __int128 TwoWords;
#else
typedef uint64_t TwoWords;
#endif

struct span { Cmm_Word token; Cmm_Dataptr descriptor; };
struct variable { Cmm_Word number; intptr_t offset; };
struct stack_label { intptr_t slot; Cmm_Word boundary; intptr_t offset; };
struct parameter { Cmm_Word offset_in_continuation, type; };
/* Two numbers that no variable has. With INCOMPLETE, a variable that is not listed may yet be live. With CALL_NUMBER,
   a call gives its number, and a landing gives the offset of the word that holds the suspended call's. */
#define CALL_NUMBER ((Cmm_Word)-2)
#define INCOMPLETE ((Cmm_Word)-1)
enum { WORD, TWO_WORDS, SINGLE, DOUBLE };

struct cmm_site {
    Cmm_Word address;           /* Where the call returns to. */
    Cmm_Word popped;            /* The bytes that the callee takes off the stack. */
    ARRAY(struct span) spans;
    ARRAY(struct variable) variables;
    ARRAY(Cmm_Word) unwinds;    /* Indices of landings. */
};

struct landing {
    struct cmm_site site;       /* Its address is that of the continuation's code. */
    intptr_t continuation;
    ARRAY(struct parameter) parameters;
};

struct cmm_procedure {
    Cmm_Word start, end;
    Cmm_Word frame_size;
    intptr_t return_address;
    Cmm_Word popped;            /* The bytes that the procedure takes off the stack. */
    Cmm_Word variable_count;
    ARRAY(struct stack_label) stack_labels;
    ARRAY(struct cmm_site) sites;   /* In order of address. */
    ARRAY(struct landing) landings;
};

/* For a procedure that does not expose everything. The next one starts at the word after the name. */
struct notice { Cmm_Word start; char hides_stack_data; char name[]; };

struct cmm_cont { Cmm_Word code; };

/* The linker defines these if any procedure has a record. */
extern struct cmm_procedure __start_cmm_procedures[] __attribute__((weak));
extern struct cmm_procedure __stop_cmm_procedures[] __attribute__((weak));
extern const char __start_cmm_notices[] __attribute__((weak));
extern const char __stop_cmm_notices[] __attribute__((weak));

static size_t procedure_count;

/* Stands for each call that has no record. */
static const struct cmm_site plain_site = {.variables = {1, &(const struct variable){INCOMPLETE, 0}}};

_Noreturn static void fail(const char *message) {
    fprintf(stderr, "C-- run-time error: %s\n", message);
    abort();
}

static int order(Cmm_Word a, Cmm_Word b) {
    return (a > b) - (a < b);
}

static int by_start(const void *a, const void *b) {
    return order(((const struct cmm_procedure *)a)->start, ((const struct cmm_procedure *)b)->start);
}

/* Runs before the program's own constructors, and so before there are threads. */
__attribute__((constructor(101))) static void sort_procedures(void) {
    procedure_count = (size_t)(__stop_cmm_procedures - __start_cmm_procedures);
    if (procedure_count > 0)
        qsort(__start_cmm_procedures, procedure_count, sizeof(struct cmm_procedure), by_start);
}

/* A call that never returns may be a procedure's last instruction, so its end counts and its start does not. */
static int within_procedure(const void *key, const void *item) {
    const Cmm_Word address = *(const Cmm_Word *)key;
    const struct cmm_procedure *procedure = item;
    return address <= procedure->start ? -1 : address > procedure->end;
}

/* Compares with an item's first field. */
static int by_key(const void *key, const void *item) {
    return order(*(const Cmm_Word *)key, *(const Cmm_Word *)item);
}

static const void *search(Cmm_Word key, const void *items, size_t count, size_t size,
                          int (*compare)(const void *, const void *)) {
    return count > 0 ? bsearch(&key, items, count, size, compare) : NULL;
}

#define FIND(key, array) search(key, (array).items, (array).count, sizeof *(array).items, by_key)

static const struct cmm_procedure *procedure_at(Cmm_Word address) {
    return search(address, __start_cmm_procedures, procedure_count, sizeof(struct cmm_procedure), within_procedure);
}

static const struct notice *notice_of(const struct cmm_procedure *procedure) {
    for (const char *next = __start_cmm_notices; next < __stop_cmm_notices;) {
        const struct notice *notice = (const struct notice *)next;
        if (notice->start == procedure->start)
            return notice;
        next = notice->name + strlen(notice->name) + 1;
        next += -(Cmm_Word)next % sizeof(Cmm_Word);
    }
    return NULL;
}

enum request { VARIABLE = 1, STACK_DATA = 2 };

/* Says, once for each procedure, that the answer to a request may be wrong. */
static void warn_if_hidden(const struct cmm_procedure *procedure, enum request request) {
    static unsigned char *settled;  /* By procedure, the requests that need no more attention. */
    if (!settled && !(settled = calloc(procedure_count, 1)))
        fail("out of memory");
    unsigned char *requests = &settled[procedure - __start_cmm_procedures];
    if (*requests & request)
        return;
    *requests |= request;
    const struct notice *notice = notice_of(procedure);
    if (request == STACK_DATA && !(notice && notice->hides_stack_data))
        return;
    *requests = VARIABLE | STACK_DATA;
    const char *name = notice ? notice->name : "a procedure", *private = strstr(name, ".local");
    fprintf(stderr, "C-- run-time warning: %.*s is suspended at a call that does not expose its %s; "
                    "compile its unit with --safepoints\n",
            (int)(private ? (size_t)(private - name) : strlen(name)), name,
            request == VARIABLE ? "variables" : "stack data");
}

/* Moves an activation that was found from a continuation to the very call that it is suspended at, if that is known. */
static Cmm_Activation at_current_call(Cmm_Activation a) {
    const struct variable *current = FIND(CALL_NUMBER, a.site->variables);
    for (Cmm_Word i = 0; current && i < a.procedure->sites.count; i++) {
        const struct cmm_site *site = &a.procedure->sites.items[i];
        const struct variable *number = FIND(CALL_NUMBER, site->variables);
        if (number && number->offset == *(const intptr_t *)(a.frame + current->offset))
            return (Cmm_Activation){a.procedure, site, a.frame};
    }
    return a;
}

Cmm_Activation Cmm_YoungestActivation(const Cmm_Cont *k) {
    const struct cmm_procedure *procedure = procedure_at(k->code);
    for (Cmm_Word i = 0; procedure && i < procedure->landings.count; i++) {
        const struct landing *landing = &procedure->landings.items[i];
        if (landing->site.address == k->code)
            return at_current_call((Cmm_Activation){procedure, &landing->site, (char *)k - landing->continuation});
    }
    fail("Cmm_YoungestActivation needs a continuation of a suspended activation");
}

int Cmm_ChangeActivation(Cmm_Activation *a) {
    const Cmm_Word address = *(const Cmm_Word *)(a->frame + a->procedure->return_address);
    const struct cmm_procedure *caller = procedure_at(address);
    if (!caller)
        return 0;
    const struct cmm_site *site = FIND(address, caller->sites);
    if (!site)
        site = &plain_site;
    /* After a tail call, what this procedure pops need not be what its caller pushed. */
    char *callers_stack = a->frame + a->procedure->popped - site->popped;
    *a = (Cmm_Activation){caller, site, callers_stack + caller->frame_size};
    return 1;
}

int Cmm_IsOldestActivation(const Cmm_Activation *a) {
    Cmm_Activation caller = *a;
    return !Cmm_ChangeActivation(&caller);
}

Cmm_Activation Cmm_NextActivation(const Cmm_Activation *a) {
    Cmm_Activation caller = *a;
    if (!Cmm_ChangeActivation(&caller))
        fail("Cmm_NextActivation was given the oldest activation");
    return caller;
}

Cmm_Dataptr Cmm_GetDescriptor(const Cmm_Activation *a, Cmm_Word token) {
    for (Cmm_Word i = 0; i < a->site->spans.count; i++)
        if (a->site->spans.items[i].token == token)
            return a->site->spans.items[i].descriptor;
    return NULL;
}

unsigned Cmm_LocalVarCount(const Cmm_Activation *a) {
    return (unsigned)a->procedure->variable_count;
}

void *Cmm_FindLocalVar(const Cmm_Activation *a, unsigned n) {
    if (n >= a->procedure->variable_count)
        return NULL;
    const struct variable *variable = FIND(n, a->site->variables);
    if (!variable && FIND(INCOMPLETE, a->site->variables))
        warn_if_hidden(a->procedure, VARIABLE);
    return variable ? a->frame + variable->offset : NULL;
}

void Cmm_LocalVarWritten(const Cmm_Activation *a, unsigned n) {
    if (!Cmm_FindLocalVar(a, n))
        fail("Cmm_LocalVarWritten was given a variable that Cmm_FindLocalVar does not find");
}

void *Cmm_FindStackLabel(const Cmm_Activation *a, unsigned n) {
    if (n >= a->procedure->stack_labels.count)
        return NULL;
    warn_if_hidden(a->procedure, STACK_DATA);
    const struct stack_label *label = &a->procedure->stack_labels.items[n];
    char *slot = a->frame + label->slot;
    return slot + (-(Cmm_Word)slot & (label->boundary - 1)) + label->offset;
}

Cmm_Cont *Cmm_MakeUnwindCont(Cmm_Activation *a, Cmm_Word index, ...) {
    if (index >= a->site->unwinds.count)
        fail("Cmm_MakeUnwindCont was given an index beyond the call's `also unwinds to` list");
    const struct landing *landing = &a->procedure->landings.items[a->site->unwinds.items[index]];
    Cmm_Cont *k = (Cmm_Cont *)(a->frame + landing->continuation);
    k->code = landing->site.address;

    va_list arguments;
    va_start(arguments, index);
    for (Cmm_Word i = 0; i < landing->parameters.count; i++) {
        const struct parameter *parameter = &landing->parameters.items[i];
        char *home = (char *)k + parameter->offset_in_continuation;
#define PASS(stored, passed) memcpy(home, &(stored){(stored)va_arg(arguments, passed)}, sizeof(stored))
        switch (parameter->type) {
        case WORD: PASS(Cmm_Word, Cmm_Word); break;
        case TWO_WORDS: PASS(TwoWords, TwoWords); break;
        case SINGLE: PASS(float, double); break;
        case DOUBLE: PASS(double, double); break;
        }
    }
    va_end(arguments);
    return k;
}
