"""A channel's `require`, `compute` and `assume_zero`, on cases small enough to work out by hand."""
import pytest


def feed(daemon, rules, data, more=""):
    model = ("state: {x: {init: 4, var: 1}}\n"
             f"channels: {{main: {{measures: {{z: x}}, R: 1, given: {{u: 1}}, {rules}}}}}\n{more}")
    return daemon.feed(daemon.create(model), "time,z,u\n" + data.replace(" ", "\n") + "\n")


def numbers(rows, name):
    return [float(row[name]) for row in rows]


def test_a_sample_that_breaks_a_requirement_changes_nothing(daemon):
    rows = feed(daemon, "require: {z: z < 10, u: u > 0}, compute: {count: count + 1}",
                "0,10, 1,2,0 2,, 3,2,", "outputs: {seen: count}")
    assert [row["status"] for row in rows] == ["invalid", "invalid", "predicted", "ok"]
    assert numbers(rows, "x") == [4, 4, 4, 3] and numbers(rows, "seen") == [0, 0, 1, 2]


def test_computed_givens_see_the_sample_and_what_came_before_it(daemon):
    rows = feed(daemon, "compute: {area: area + z*u*dt, earlier: area, before: x}",
                "0,2, 2,3,2 3,, 6,1,", "outputs: {a: area, e: earlier, b: before}")
    assert numbers(rows, "a") == [0, 12, 12, 15]
    assert numbers(rows, "e") == [0, 0, 12, 12]
    assert numbers(rows, "b") == pytest.approx([4, 3, 3, 3])


def test_zero_is_assumed_only_for_a_missing_field_and_on_its_condition(daemon):
    rows = feed(daemon, "compute: {twice: 2*u}, assume_zero: {z: twice > 3}", "0,,1 1,,2 2,5,2")
    assert [row["status"] for row in rows] == ["predicted", "ok", "ok"]
    assert numbers(rows, "x") == pytest.approx([4, 4 / 2, (4 + 5) / 3])
