/* The C-- run-time interface: inspect suspended activations, and resume one of them. */
#ifndef CMM_RUNTIME_H
#define CMM_RUNTIME_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef uintptr_t Cmm_Word;
typedef void *Cmm_Dataptr;
typedef void (*Cmm_Codeptr)(void);

/* The value of a C-- continuation points to one of these. */
typedef struct cmm_cont Cmm_Cont;

/* A suspended activation. It may be copied, and its fields are private. */
typedef struct cmm_activation {
    const struct cmm_procedure *procedure;
    const struct cmm_site *site;
    char *frame;
} Cmm_Activation;

/* The activation that a continuation belongs to. */
Cmm_Activation Cmm_YoungestActivation(const Cmm_Cont *k);

/* Whether the activation's caller is not C--. A walk ends there. */
int Cmm_IsOldestActivation(const Cmm_Activation *a);
#define Cmm_isOldestActivation Cmm_IsOldestActivation

/* The caller of an activation that is not the oldest. */
Cmm_Activation Cmm_NextActivation(const Cmm_Activation *a);

/* Steps to the caller and returns 1, or returns 0 and changes nothing at the oldest activation. */
int Cmm_ChangeActivation(Cmm_Activation *a);

/* The value of the innermost span with this token around the suspended call, or NULL. */
Cmm_Dataptr Cmm_GetDescriptor(const Cmm_Activation *a, Cmm_Word token);

/* Variables are numbered from 0: the formals and then the locals, as declared. */
unsigned Cmm_LocalVarCount(const Cmm_Activation *a);

/* Where a variable can be read and changed, or NULL if it is dead. If the call does not expose its variables,
   this gives NULL too, and warns on standard error once for each procedure. */
void *Cmm_FindLocalVar(const Cmm_Activation *a, unsigned n);

/* Says that a variable was changed. The procedure reloads its variables anyway, so this is optional. */
void Cmm_LocalVarWritten(const Cmm_Activation *a, unsigned n);

/* The address of a stackdata label, numbered from 0 as declared, or NULL if there are fewer. */
void *Cmm_FindStackLabel(const Cmm_Activation *a, unsigned n);

/* Continuation `index` of the call's `also unwinds to` list, with its arguments in place, for Cmm_CutTo.
   Pass a Cmm_Word for a parameter of up to a word, an integer of two words for a wider one,
   and a double for a "float". */
Cmm_Cont *Cmm_MakeUnwindCont(Cmm_Activation *a, Cmm_Word index, ...);

/* Cuts to a continuation that has no parameters or came from Cmm_MakeUnwindCont. Does not return. */
void Cmm_CutTo(const Cmm_Cont *k);

#ifdef __cplusplus
}
#endif

#endif
