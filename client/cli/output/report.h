/* Lines for a person, on standard error. Their text is made harmless for a terminal. */
#ifndef KALMANCTL_REPORT_H
#define KALMANCTL_REPORT_H

/* "kalmanctl: ..."; returns EXIT_FAILURE. */
int report_error(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* "warning: ..." */
void report_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Without a prefix. */
void report_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
