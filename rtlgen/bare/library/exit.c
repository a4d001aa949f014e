#include <unistd.h>

#include "device.h"

DEVICE(exit);

void _exit(int status) {
    for (;;) *exit_device = status;
}
