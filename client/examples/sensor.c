/* A sensor that has kalmand steady its readings. The thermometer here is simulated.
 * Usage: sensor [HOST:PORT] */
#include <kalmand/client.h>

#include <stdio.h>
#include <stdlib.h>

static double read_thermometer(void)
{
    return 21.5 + (drand48() - 0.5);
}

int main(int argc, char **argv)
{
    struct kalmand_options options = KALMAND_OPTIONS(.address = argc > 1 ? argv[1] : NULL);
    const char *model = "{preset: level, params: {q: 0.0001, r: 0.08}}";
    struct kalmand_error err = {0};

    struct kalmand_client *client = kalmand_connect(&options, &err);
    struct kalmand_session *room = client ? kalmand_open(client, "room", model, &err) : NULL;

    for (int i = 0; room != NULL && i < 20; i++) {
        double reading = read_thermometer();
        const struct kalmand_estimate *now = kalmand_push(room, KALMAND_NOW, &reading, 1, &err);
        if (now == NULL) {
            break;
        }
        printf("read %.2f, estimate %.2f ± %.2f\n", reading, now->means[0], now->deviations[0]);
    }

    if (err.code != KALMAND_OK) {
        fprintf(stderr, "sensor: %s\n", err.message);
    }
    kalmand_close(client);
    return err.code == KALMAND_OK ? EXIT_SUCCESS : EXIT_FAILURE;
}
