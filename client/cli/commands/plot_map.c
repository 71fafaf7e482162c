/* `plot NAME map`: the path of the states x and y, among the session's landmarks. */
#include "plot.h"

#include "lookup.h"
#include "memory.h"
#include "output/progress.h"
#include "output/report.h"
#include "plot/map.h"
#include "row.h"
#include "server.h"
#include "show.h"

#include <stdlib.h>
#include <string.h>

bool plot_map_is_wanted(const struct invocation *call, const Kalmand__V1__ModelInfo *model)
{
    if (call->operand_count < 2) {
        return !option_given(call, "state") &&
               (strcmp(model->filter, "slam") == 0 || strcmp(model->filter, "msckf") == 0);
    }
    return strcmp(call->operands[1], "map") == 0 &&
           lookup_name(model->fields, model->n_fields, "map") == model->n_fields &&
           lookup_quantity(model, "map") == model->n_quantities;
}

static void gather_path(struct map *map, struct pages *pages)
{
    size_t count = pages->model->n_quantities;
    size_t x = lookup_quantity(pages->model, "x");
    size_t y = lookup_quantity(pages->model, "y");

    for (const Kalmand__V1__Estimates *estimates; (estimates = pages_next(pages)) != NULL;) {
        for (struct row row = {estimates, 0}; row.index < estimates->n_times_ns; row.index++) {
            if (x < count && y < count && !row_is_refused(row)) {
                map_extend_path(map, (struct location){ROW_ENTRY(row, means, count, x),
                                                       ROW_ENTRY(row, means, count, y)});
            }
        }
        progress_show("Reading", map->offered, pages->session->samples);
    }
}

/* False if the response has no such states. */
static bool find_vehicle(struct map_point *vehicle, const Kalmand__V1__ShowResponse *show)
{
    const Kalmand__V1__ModelInfo *model = show->model;
    size_t n = model->n_axes;
    size_t i = lookup_name(model->axes, n, "x");
    size_t j = lookup_name(model->axes, n, "y");
    size_t x = lookup_quantity(model, "x");
    size_t y = lookup_quantity(model, "y");
    if (i == n || j == n || x == model->n_quantities || y == model->n_quantities) {
        return false;
    }

    *vehicle = (struct map_point){.at = {show->means[x], show->means[y]},
                                  .xx = show->covariance[i * n + i],
                                  .xy = show->covariance[i * n + j],
                                  .yy = show->covariance[j * n + j]};
    return true;
}

static int draw(struct map *map, const Kalmand__V1__ShowResponse *show,
                const struct invocation *call)
{
    if (!show_is_whole(show)) {
        return server_report_malformed();
    }
    if (!find_vehicle(&map->vehicle, show)) {
        return report_error("a map needs the states x and y, which '%s' does not have",
                            show->session->name);
    }
    if (map->path_count == 0) {
        return plot_report_no_samples(show->session);
    }
    if (!plot_open_output(call)) {
        return EXIT_FAILURE;
    }

    struct map_point *landmarks = memory_array(show->n_landmarks + 1, sizeof *landmarks);
    for (size_t i = 0; i < show->n_landmarks; i++) {
        const Kalmand__V1__Landmark *l = show->landmarks[i];
        landmarks[i] = (struct map_point){{l->x, l->y}, l->xx, l->xy, l->yy, l->id};
    }
    char *title = memory_printf("%s: x across, y up", show->session->name);
    map->title = title;
    map->landmarks = landmarks;
    map->landmark_count = show->n_landmarks;

    (option_given(call, "output") ? map_write_svg : map_write_text)(map);
    free(title);
    free(landmarks);
    return EXIT_SUCCESS;
}

int plot_map(struct invocation *call, struct pages *pages)
{
    struct map *map = memory_array(1, sizeof *map);
    gather_path(map, pages);
    int status = pages_close(pages);

    if (status == EXIT_SUCCESS) {
        Kalmand__V1__ShowRequest show = KALMAND__V1__SHOW_REQUEST__INIT;
        show.session = (char *)call->operands[0];
        Kalmand__V1__Request request = KALMAND_REQUEST(SHOW, show, &show);
        Kalmand__V1__Response *response = server_call(call, &request);
        status = response != NULL ? draw(map, response->show, call) : EXIT_FAILURE;
        kalmand_response_free(response);
    }
    free(map);
    return status;
}
