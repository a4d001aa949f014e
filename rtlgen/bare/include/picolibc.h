/* The configuration of picolibc, which its own build would have written. */
#pragma once

#define __PICOLIBC_VERSION__ "1.7.9"
#define __PICOLIBC__ 1
#define __PICOLIBC_MINOR__ 7
#define __PICOLIBC_PATCHLEVEL__ 9
#define _NEWLIB_VERSION "4.1.0"
#define __NEWLIB__ 4
#define __NEWLIB_MINOR__ 1
#define __NEWLIB_PATCHLEVEL__ 0

#define __SINGLE_THREAD__
#define NEWLIB_GLOBAL_ERRNO
#define TINY_STDIO
#define POSIX_IO
#define FORMAT_DEFAULT_DOUBLE
#define _IO_FLOAT_EXACT
#define _WANT_IO_C99_FORMATS
#define _WANT_IO_LONG_LONG
#define _WANT_MATH_ERRNO
#define _NANO_MALLOC
#define _LITE_EXIT
#define _PICO_EXIT
#define _ELIX_LEVEL 4
#define _MB_LEN_MAX 1

/* Otherwise the name of the table would depend on whether a char is signed. */
#define ALLOW_NEGATIVE_CTYPE_INDEX

/* The older mathematics needs no large tables. */
#define __OBSOLETE_MATH 1
#define __OBSOLETE_MATH_FLOAT 1
#define __OBSOLETE_MATH_DOUBLE 1

#if __SIZEOF_INT__ == 2
#define PREFER_SIZE_OVER_SPEED
#define __SMALL_BITFIELDS
#define __BUFSIZ__ 64
#endif

#define _HAVE_ALIAS_ATTRIBUTE
#define _HAVE_ALLOC_SIZE
#define _HAVE_ATTRIBUTE_ALWAYS_INLINE
#define _HAVE_ATTRIBUTE_GNU_INLINE
#define _HAVE_BITFIELDS_IN_PACKED_STRUCTS
#define _HAVE_BUILTIN_ADD_OVERFLOW
#define _HAVE_BUILTIN_ALLOCA
#define _HAVE_BUILTIN_COPYSIGN
#define _HAVE_BUILTIN_COPYSIGNL
#define _HAVE_BUILTIN_CTZ
#define _HAVE_BUILTIN_CTZL
#define _HAVE_BUILTIN_CTZLL
#define _HAVE_BUILTIN_EXPECT
#define _HAVE_BUILTIN_FFS
#define _HAVE_BUILTIN_FFSL
#define _HAVE_BUILTIN_FFSLL
#define _HAVE_BUILTIN_ISFINITE
#define _HAVE_BUILTIN_ISINF
#define _HAVE_BUILTIN_ISNAN
#define _HAVE_BUILTIN_MUL_OVERFLOW
#define _HAVE_COMPLEX
#define _HAVE_FORMAT_ATTRIBUTE
#define _HAVE_INITFINI_ARRAY
#define _HAVE_LONG_DOUBLE
#define _HAVE_NO_BUILTIN_ATTRIBUTE
#define _HAVE_WEAK_ATTRIBUTE

/* With the first, the library would use inline assembly. With the second, compiler-rt would give its routines names and
 * a calling convention that no description asks for. */
#ifdef _LIBC
#undef __riscv_flen
#undef __ARM_EABI__
#endif
