"""Programs with no operating system: start-up code, a C library, and linking with them."""
