/* Reading matrices, and checking that covariances are covariances. */
#include "math/ldl.h"
#include "model/compiler.h"

static void check_finite(struct compiler *c, const struct doc *doc, struct term term)
{
    for (size_t i = 0; i < term.size; i++) {
        if (isinf(c->graph->nodes[term.at[i]].value)) {
            reject(c, doc, "this must be finite");
        }
    }
}

struct term read_variance(struct compiler *c, const struct doc *doc, unsigned allowed_uses)
{
    c->scope.in_variance = true;
    struct term term = read_term(c, doc, allowed_uses);
    c->scope.in_variance = false;

    for (size_t i = 0; i < term.size; i++) {
        double value = c->graph->nodes[term.at[i]].value;
        if (value < 0) {
            reject(c, doc, "a variance cannot be negative, and this is %g", value);
        }
    }
    return term;
}

/* The diagonal of a covariance holds variances. */
static struct term read_entry(struct compiler *c, const struct doc *doc, unsigned uses,
                              bool variance, size_t most_size)
{
    struct term term = variance ? read_variance(c, doc, uses) : read_term(c, doc, uses);
    if (term.size != TERM_NUMBER && term.size != most_size) {
        reject(c, doc, "expected a number, not %s", term_kind(term.size));
    }
    check_finite(c, doc, term);
    return term;
}

static node_id *read_rows(struct compiler *c, const struct doc *doc, size_t rows, size_t columns,
                          unsigned uses, bool covariance)
{
    node_id *entries = scratch_array(&c->trap, node_id, rows * columns);
    const struct doc *list = as_list(c, doc);

    /* A single row needs no second pair of brackets. */
    bool bare_row = rows == 1 && list->count > 0 && list->first->kind != DOC_LIST;
    if (!bare_row && list->count != rows) {
        reject(c, doc, "expected %zu rows of %zu, and there are %zu rows", rows, columns,
               list->count);
    }

    const struct doc *row = bare_row ? doc : list->first;
    for (size_t i = 0; i < rows && row != NULL; i++, row = row->next) {
        const struct doc *items = as_list(c, row);
        if (items->count != columns) {
            reject(c, row, "row %zu has %zu entries; expected %zu", i + 1, items->count, columns);
        }

        size_t j = 0;
        for_each_child (item, items) {
            entries[i * columns + j] = read_entry(c, item, uses, covariance && i == j, 1).at[0];
            j++;
        }
    }
    return entries;
}

node_id *read_matrix(struct compiler *c, const struct doc *doc, size_t rows, size_t columns,
                     unsigned allowed_uses)
{
    return read_rows(c, doc, rows, columns, allowed_uses, false);
}

static void set_diagonal(node_id *entries, size_t n, size_t axis, size_t axes, struct term term)
{
    for (size_t i = 0; i < axes; i++) {
        entries[(axis + i) * (n + 1)] = term.at[term.size == TERM_NUMBER ? 0 : i];
    }
}

/* One value for all; a list with a value for each axis or each group; or a map by name. */
static node_id *read_diagonal(struct compiler *c, const struct doc *doc,
                              const struct groups *groups, unsigned uses, bool covariance)
{
    size_t n = groups->axes;
    node_id *entries = scratch_array(&c->trap, node_id, n * n);

    if (doc->kind == DOC_TEXT) {
        set_diagonal(entries, n, 0, n, read_entry(c, doc, uses, covariance, 1));
        return entries;
    }
    if (doc->kind == DOC_MAP) {
        check_map(c, doc);
    } else if (as_list(c, doc)->count != n && doc->count != groups->count) {
        reject(c, doc, "expected %zu entries, one for each %s, and there are %zu", n, groups->noun,
               doc->count);
    }

    size_t i = 0;
    for_each_child (item, doc) {
        struct group group = {.axis = i, .axes = 1};
        if (doc->kind == DOC_MAP) {
            group = *read_group(c, groups, item);
        } else if (doc->count != n) {
            group = groups->items[i];
        }
        struct term term = read_entry(c, item, uses, covariance, group.axes);
        set_diagonal(entries, n, group.axis, group.axes, term);
        i++;
    }
    return entries;
}

static node_id *read_any_square(struct compiler *c, const struct doc *doc,
                                const struct groups *groups, unsigned uses, bool covariance)
{
    bool rows = doc->kind == DOC_LIST && doc->count > 0 && doc->first->kind == DOC_LIST;
    return rows ? read_rows(c, doc, groups->axes, groups->axes, uses, covariance)
                : read_diagonal(c, doc, groups, uses, covariance);
}

node_id *read_square(struct compiler *c, const struct doc *doc, const struct groups *groups,
                     unsigned allowed_uses)
{
    return read_any_square(c, doc, groups, allowed_uses, false);
}

/* Every node's value with the variables at arbitrary values near 1. */
static const double *probe(struct compiler *c)
{
    double *variables = scratch_array(&c->trap, double, c->graph->variable_count);
    for (size_t i = 0; i < c->graph->variable_count; i++) {
        variables[i] = i == c->model->dt_register ? 1 : 0.75 + 1 / ((double)i + 3);
    }
    return graph_evaluate(c->graph, variables);
}

static void make_symmetric(struct compiler *c, const struct doc *doc, node_id *entries, size_t n,
                           const double *values)
{
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < i; j++) {
            double lower = values[entries[i * n + j]];
            double upper = values[entries[j * n + i]];
            if (fabs(lower - upper) > 1e-9 * (fabs(lower) + fabs(upper))) {
                reject(c, doc,
                       "a covariance is symmetric, but row %zu, column %zu differs from "
                       "row %zu, column %zu",
                       i + 1, j + 1, j + 1, i + 1);
            }
            entries[j * n + i] = entries[i * n + j];
        }
    }
}

/* What depends on the state or on samples can only be checked as samples arrive. */
static void check_semidefinite(struct compiler *c, const struct doc *doc, const node_id *entries,
                               size_t n, const double *values)
{
    double *C = scratch_array(&c->trap, double, padded(n) * n);
    for (size_t i = 0; i < n * n; i++) {
        if (c->graph->nodes[entries[i]].uses & ~USES_DT || !isfinite(values[entries[i]])) {
            return;
        }
        C[i / n * padded(n) + i % n] = values[entries[i]];
    }

    struct ldl ldl;
    ldl_init(&ldl, &c->trap.scratch, n);
    if (c->trap.scratch.failed) {
        fail_memory(c->trap.err);
        trap_leave(&c->trap);
    }
    if (!ldl_factor(&ldl, C, n)) {
        reject(c, doc,
               "this is no covariance: it is not positive semidefinite, so some "
               "combination would have a negative variance");
    }
}

node_id *read_covariance(struct compiler *c, const struct doc *optional,
                         const struct groups *groups, unsigned allowed_uses)
{
    size_t n = groups->axes;
    if (optional == NULL) {
        return scratch_array(&c->trap, node_id, n * n);
    }

    node_id *entries = read_any_square(c, optional, groups, allowed_uses, true);
    const double *values = probe(c);
    make_symmetric(c, optional, entries, n, values);
    check_semidefinite(c, optional, entries, n, values);
    return entries;
}
