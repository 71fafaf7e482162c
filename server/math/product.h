/* The logarithm of a product of positive factors. A logarithm is dear, so they are multiplied for
 * as long as that cannot overflow. */
#ifndef MATH_PRODUCT_H
#define MATH_PRODUCT_H

#include <math.h>

struct product {
    double plain;
    double logarithm; /* of the other factors */
};

#define PRODUCT_OF_NOTHING ((struct product){.plain = 1})

static inline void product_multiply(struct product *product, double factor)
{
    double plain = product->plain * factor;
    if (__builtin_expect(plain > 1e-150 && plain < 1e150, 1)) {
        product->plain = plain;
    } else {
        product->logarithm += log(factor);
    }
}

static inline double product_logarithm(struct product product)
{
    return product.logarithm + log(product.plain);
}

#endif
