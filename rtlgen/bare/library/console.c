/* The standard streams. A store to the console writes a character, and a load gives one or else -1. */

#include <stdio.h>

#include "device.h"

DEVICE(console);

static int put(char character, FILE *stream) { return *console_device = (unsigned char)character; }

static int get(FILE *stream) {
    int character = *console_device;
    return character < 0 ? _FDEV_EOF : character;
}

static FILE console = FDEV_SETUP_STREAM(put, get, NULL, _FDEV_SETUP_RW);

FILE *const stdin = &console, *const stdout = &console, *const stderr = &console;
