"""What C's headers say about the C library's functions, and C-- does not: each is known by its linker name."""

import re

_SCANNERS = {1: "scanf wscanf", 2: "fscanf sscanf fwscanf swscanf"}
_ISO_C = {1: "printf wprintf", 2: "fprintf sprintf fwprintf", 3: "snprintf swprintf"}
_OTHERS = {
    1: "execl execle execlp warn warnx syscall prctl ptrace ulimit __prctl_time64",
    2: "dprintf asprintf syslog err errx open open64 fcntl ioctl sem_open mq_open obstack_printf fcntl64 argp_error "
    "__printf_chk __wprintf_chk __fcntl_time64 __ioctl_time64",
    3: "strfmon error openat openat64 semctl makecontext __semctl64 "
    "__fprintf_chk __fwprintf_chk __dprintf_chk __asprintf_chk __obstack_printf_chk __syslog_chk",
    4: "mremap strfmon_l argp_failure __sprintf_chk",
    5: "error_at_line __snprintf_chk __swprintf_chk",
}
_RETURN_TWICE = ("setjmp", "sigsetjmp", "savectx", "vfork", "getcontext", "swapcontext")


def _by_name(by_count: dict[int, str], prefix: str = "") -> dict[str, int]:
    return {prefix + name: count for count, names in by_count.items() for name in names.split()}


_STANDARD = _by_name(_ISO_C) | _by_name(_SCANNERS)

FIXED_ARGUMENTS = _STANDARD | _by_name(_OTHERS) | _by_name(_SCANNERS, "__isoc99_") | _by_name(_SCANNERS, "__isoc23_")
"""For each variadic function, how many arguments come before the variable part."""


def is_reserved(variadic: str) -> bool:
    """Whether ISO C forbids a program to give this name to a function of its own."""
    return variadic in _STANDARD or bool(re.match("_|str[a-z]", variadic))


def returns_twice(name: str) -> bool:
    return name.lstrip("_") in _RETURN_TWICE
