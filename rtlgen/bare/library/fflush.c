/* In place of picolibc's, which follows a null pointer. That means every stream, and the standard ones hold nothing back. */

#include <stdio.h>

int fflush(FILE *stream) { return stream && stream->flush ? stream->flush(stream) : 0; }
