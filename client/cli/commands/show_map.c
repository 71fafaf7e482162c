/* The landmarks of `show`. */
#include "show.h"

#include "output/document.h"
#include "output/rows.h"

#include <math.h>

void show_map(const Kalmand__V1__ShowResponse *show, enum format format)
{
    struct rows *rows = rows_begin(format);
    rows_columns(rows, "landmark x x_sd y y_sd correlation sightings");

    for (size_t i = 0; i < show->n_landmarks; i++) {
        const Kalmand__V1__Landmark *landmark = show->landmarks[i];
        double x_sd = sqrt(landmark->xx);
        double y_sd = sqrt(landmark->yy);

        rows_integer(rows, landmark->id);
        rows_with_deviation(rows, landmark->x, x_sd);
        rows_with_deviation(rows, landmark->y, y_sd);
        rows_score(rows, landmark->xy / (x_sd * y_sd));
        rows_integer(rows, landmark->sightings);
    }
    rows_end(rows);
}

json_t *show_map_json(const Kalmand__V1__ShowResponse *show)
{
    json_t *array = json_array();
    for (size_t i = 0; i < show->n_landmarks; i++) {
        const Kalmand__V1__Landmark *landmark = show->landmarks[i];
        const double covariance[] = {landmark->xx, landmark->xy, landmark->xy, landmark->yy};

        json_t *object = json_object();
        document_set(object, "id", json_integer(landmark->id));
        document_set(object, "x", document_number(landmark->x));
        document_set(object, "y", document_number(landmark->y));
        document_set(object, "covariance", document_matrix(covariance, 2, 2));
        document_set(object, "sightings", json_integer(landmark->sightings));
        document_append(array, object);
    }
    return array;
}
