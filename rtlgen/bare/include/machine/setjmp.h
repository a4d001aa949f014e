/* In place of picolibc's, which lists the machines that it knows. rtlgen defines the size from the conventions. */
#pragma once

typedef __UINTPTR_TYPE__ jmp_buf[__JMP_BUF_WORDS__];
