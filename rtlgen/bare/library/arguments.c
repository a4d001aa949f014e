/* `rtlgen run` links other definitions, if it has arguments to give. */

int __argc = 1;
char *__argv[] = {"", 0};
