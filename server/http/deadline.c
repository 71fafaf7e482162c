#include "http/deadline.h"

#include <sys/socket.h>

#include "base/clock.h"

void deadline_add(struct deadlines *deadlines, struct deadline *deadline, int socket, int within_s)
{
    deadline->link = (struct link){0};
    deadline->socket = socket;
    deadline_renew(deadline, within_s);

    pthread_mutex_lock(&deadlines->lock);
    list_append(&deadlines->all, &deadline->link);
    pthread_mutex_unlock(&deadlines->lock);
}

void deadline_remove(struct deadlines *deadlines, struct deadline *deadline)
{
    pthread_mutex_lock(&deadlines->lock);
    list_remove(&deadlines->all, &deadline->link);
    pthread_mutex_unlock(&deadlines->lock);
}

void deadline_renew(struct deadline *deadline, int within_s)
{
    deadline->due_ms = clock_now_ms() + (int64_t)within_s * 1000;
}

void deadline_enforce(struct deadlines *deadlines)
{
    int64_t now_ms = clock_now_ms();

    pthread_mutex_lock(&deadlines->lock);
    for (struct link *link = deadlines->all.first; link != NULL; link = link->next) {
        const struct deadline *deadline = container_of(link, struct deadline, link);
        if (now_ms > deadline->due_ms) {
            shutdown(deadline->socket, SHUT_RDWR);
        }
    }
    pthread_mutex_unlock(&deadlines->lock);
}
