/* Quaternions, and spaces with angles and rotations. Tolerances are a few roundings. */
#include "math/rotation.h"
#include "math/space.h"
#include "suite.h"

START_TEST(i_times_j_is_k)
{
    struct quaternion i = {.x = 1};
    struct quaternion j = {.y = 1};
    ck_assert(quaternion_multiply(i, j).z == 1 && quaternion_multiply(j, i).z == -1);
}

START_TEST(log_gives_the_shortest_turn_at_any_size)
{
    const double angles[][2] = {{1e-12, 1e-12}, {1, 1}, {3.14, 3.14}, {4, 4 - 2 * M_PI}};
    double a = angles[_i][0];
    struct quaternion q = quaternion_exp((double[]){0.6 * a, 0, 0.8 * a});
    assert_near(q.w, cos(a / 2), 1e-15);

    double v[3];
    quaternion_log(v, q);
    assert_near(v[2] / angles[_i][1], 0.8, 1e-15);
}

/* A quarter turn about x, then one about the world's z, is a third of a turn about (1, 1, 1). */
START_TEST(offsets_undo_moves_which_turn_in_the_world)
{
    struct part parts[3];
    struct space space = {.parts = parts};
    space_extend(&space, PART_ROTATION);
    space_extend(&space, PART_ANGLE);
    space_extend(&space, PART_NUMBER);

    const double origin[] = {M_SQRT1_2, M_SQRT1_2, 0, 0, 3, 3};
    const double move[] = {0, 0, M_PI / 2, 1, 1};
    const double moved[] = {0.5, 0.5, 0.5, 0.5, 4 - 2 * M_PI, 4};
    double point[] = {M_SQRT1_2, M_SQRT1_2, 0, 0, 3, 3};
    double offset[5];
    space_move(&space, point, move, 1, 1);
    space_offsets(&space, offset, point, origin, 1, 1);
    for (int i = 0; i < 6; i++) {
        assert_near(point[i], moved[i], 1e-15);
    }
    for (int i = 0; i < 5; i++) {
        assert_near(offset[i], move[i], 1e-15);
    }
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, i_times_j_is_k);
    tcase_add_loop_test(tests, log_gives_the_shortest_turn_at_any_size, 0, 4);
    tcase_add_test(tests, offsets_undo_moves_which_turn_in_the_world);
}
