/* In place of picolibc's, which loses a last line that has no newline. */

#include <stdio.h>

char *fgets(char *line, int size, FILE *stream) {
    int length = 0, character = 0;
    while (length < size - 1 && character != '\n' && (character = getc(stream)) != EOF) line[length++] = character;
    if (size <= 0 || (length == 0 && character == EOF)) return NULL;
    line[length] = 0;
    return line;
}
