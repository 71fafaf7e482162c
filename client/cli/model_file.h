/* Reads a model file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark. */
#ifndef KALMANCTL_MODEL_FILE_H
#define KALMANCTL_MODEL_FILE_H

/* The text as UTF-8, to free; NULL after reporting a failure. "-" is standard input. */
char *model_file_read(const char *path);

#endif
